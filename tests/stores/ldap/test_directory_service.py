"""The whole service on real directories, from the request to `ldapwhoami`."""

import html
import json
from contextlib import closing

import pytest

from sparekey.stores.ldap import refusals
from tests.rig.checks import failed, reading, report
from tests.rig.directories import MAX_FAILURES
from tests.rig.service import NEW_PASSWORD, PASSWORD, Person, Service
from tests.rig.slapd import Slapd, access
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow


def settings_of(directory, inbox):
    preset = json.dumps(
        {"admins": directory.admins_dn, "has_admins": True, "addresses": ["mail", "description"]}
    )
    return directory.settings(smtp_url=inbox.url, accounts_preset=preset)


@pytest.fixture(scope="module", params=["slapd", "samba"])
def directory(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def service(directory, inbox, tmp_path_factory):
    with closing(Service(tmp_path_factory.mktemp("service"), **settings_of(directory, inbox))) as made:
        yield made.start()
        assert "Traceback" not in made.output
        assert NEW_PASSWORD not in made.output


def person_in(directory, **attributes):
    return Person(name := directory.person(**attributes), f"{name}@example.com")


def test_someone_who_is_locked_out_reads_why_a_password_is_refused_and_resets(service, directory, inbox):
    ada = person_in(directory, description=(home := f"home-{directory.kind}@example.org"))
    directory.lock_by_wrong_tries(ada.username)
    service.request_reset(home)
    link = inbox.wait_for(home).link

    form = dict.fromkeys(["password", "confirm_password"], "Kn0t-Fjord")
    refused = service.http.post(link, data=form, headers={"Accept-Language": "de"})
    assert "mindestens 12 Zeichen" in html.unescape(refused.text)
    assert service.choose_password(link).status_code == 200

    assert [directory.takes(ada.username, each) for each in (NEW_PASSWORD, PASSWORD)] == [True, False]
    assert service.choose_password(link, "Quiet-Harbour-Kettle-2").status_code == 400
    inbox.wait_for(ada.email, "changed")


def test_someone_who_is_signed_in_changes_their_password_under_the_history(service, directory):
    ada = person_in(directory)
    browser = service.session(ada.username.upper())

    def change(current, new):
        return browser.post("/change-password", json={"current_password": current, "new_password": new})

    assert change(PASSWORD, NEW_PASSWORD).status_code == 200
    assert refusals.REUSED.message in change(NEW_PASSWORD, PASSWORD).text
    assert [directory.takes(ada.username, each) for each in (NEW_PASSWORD, PASSWORD)] == [True, False]


def test_strangers_guesses_lock_nobody_out_of_the_directory(service, directory):
    ada = person_in(directory)

    answers = {service.sign_in(ada.username, f"guess-{n}").status_code for n in range(2 * MAX_FAILURES)}

    assert answers <= {401, 429}
    assert directory.takes(ada.username, PASSWORD)


def test_admins_and_disabled_accounts_get_no_link(service, directory, inbox):
    admin, gone, ada = (person_in(directory) for _ in range(3))
    directory.make_admin(admin.username)
    directory.disable(gone.username)

    assert len({service.request_reset(each.email).text for each in (admin, gone, ada)}) == 1

    inbox.wait_for(ada.email)
    service.settle()
    assert inbox.to(admin.email) + inbox.to(gone.email) == []
    assert service.session(admin.username).get("/api/admin/deliveries").status_code == 200


def test_a_forced_reset_says_first_that_it_has_no_undo(service, directory, inbox):
    ada = person_in(directory)
    (listed := service.folder / "list.txt").write_text(ada.email)

    preview = service.cli("bulk-reset", listed, "--force", "--dry-run")
    assert "no undo" in (preview.stdout + preview.stderr).lower()
    service.finished(service.start_job([ada]))

    assert not directory.takes(ada.username, PASSWORD)
    assert service.confirm(inbox.wait_for(ada.email).token).status_code == 200
    assert directory.takes(ada.username, NEW_PASSWORD)


def test_a_forced_reset_of_everyone_is_undone_and_an_outage_loses_nothing(install, own, own_inbox):
    slapd = own(Slapd(access("write")))
    ada, bob, admin = (person_in(slapd) for _ in range(3))
    slapd.make_admin(admin.username)
    service = install(**settings_of(slapd, own_inbox)).start()

    job = service.admin.post("/api/admin/bulk-resets", json={"all": True, "force": True}).json()["id"]
    service.finished(job := f"/api/admin/bulk-resets/{job}")
    assert [slapd.takes(each.username, PASSWORD) for each in (ada, bob, admin)] == [False, False, True]
    service.admin.post(f"{job}/undo").raise_for_status()
    wait_until(lambda: service.admin.get(job).json()["state"] == "undone")
    assert [slapd.takes(each.username, PASSWORD) for each in (ada, bob)] == [True, True]

    carol, dan = person_in(slapd), person_in(slapd)
    service.request_reset(carol.email)
    token = own_inbox.wait_for(carol.email).token
    slapd.stop()
    assert service.request_reset(dan.email).status_code == 200
    assert service.confirm(token).status_code == 503
    wait_until(lambda: reading(service, "sparekey_outage", part="accounts") == 1)
    assert failed(service) == {"accounts"}
    assert any(f"The directory at {slapd.server} does not answer" in line for line in report(service))

    service.stop()
    service.start()  # It starts during the outage too.
    slapd.start()
    own_inbox.wait_for(dan.email, seconds=60)
    assert service.confirm(token).status_code == 200
    assert slapd.takes(carol.username, NEW_PASSWORD)
    wait_until(lambda: reading(service, "sparekey_outage", part="accounts") == 0)
