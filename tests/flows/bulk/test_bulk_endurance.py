"""One long job on a slow relay, which neither holds people up nor dies with the machine."""

from tests.rig.processes import family, kill_all, wait_until_gone
from tests.rig.waiting import wait_until

JOBS = "/api/admin/bulk-resets"


def test_a_job_lets_people_pass_and_finishes_after_everything_is_killed(install, own_inbox):
    service = install(smtp_url=own_inbox.url, smtp_connections=3, lease_seconds=2).start()
    people = service.accounts(300)
    own_inbox.delay = 0.2
    job = service.admin.post(JOBS, json={"all": True, "force": True}).json()
    wait_until(lambda: own_inbox.mails)

    hurried = service.account()
    service.request_reset(hurried.email)
    assert own_inbox.mails.index(own_inbox.wait_for(hurried.email)) < 100  # all 300 were queued before it

    own_inbox.delay = 0.01
    wait_until(lambda: len(own_inbox.mails) > 120)
    kill_all(everything := family(service.process))
    wait_until_gone(everything)
    assert len(own_inbox.mails) < 300
    own_inbox.delay = 0
    service.start()

    wait_until(lambda: service.admin.get(f"{JOBS}/{job['id']}").json()["state"] == "done", 60)
    done = service.admin.get(f"{JOBS}/{job['id']}").json()
    assert (done["sent"], done["locked"], done["pending"], done["failed"]) == (300, 300, 0, 0)
    assert len(own_inbox.mails) <= 301 + 100
    for person in people:
        assert len({(mail.link, mail.message["Message-ID"]) for mail in own_inbox.to(person.email)}) == 1
    for person in (people[0], people[-1]):
        assert service.choose_password(own_inbox.wait_for(person.email).link).status_code == 200
