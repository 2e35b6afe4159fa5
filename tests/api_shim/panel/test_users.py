import re
import secrets

import pytest

from tests.rig.panel import Panel
from tests.rig.service import NEW_PASSWORD
from tests.rig.waiting import wait_until

NEWEST_REQUESTS = "/admin/requests?page=9999"


@pytest.fixture(scope="module")
def panel(service):
    return Panel.of(service, service.account(admin=True).username)


def waiting_person(service):
    name = service.account(email=None).username
    service.http.post("/forgot-password", data={"username": name})
    wait_until(lambda: service.sql("SELECT 1 FROM help_requests WHERE username = :name", name=name))
    return name


def test_a_search_is_paged_and_keeps_its_words(service, panel):
    people = service.accounts(60)
    first = panel.get("/admin/users", search=people[0].username[:-6].upper())
    second = panel.get(first.target("page=2"))

    assert "1–50 of 60" in first.text
    assert "51–60 of 60" in second.text
    assert people[50].email in second.text
    assert people[49].email not in second.text
    assert "51–60 of 60" in panel.get(first.target("page=2").replace("page=2", "page=99")).text


def test_a_long_search_with_the_filter_by_lock_is_counted_only_so_far(service, panel):
    query = {"search": service.accounts(1030)[0].username[:-6], "locked": "false"}

    assert "1–50 of more than 1,000" in panel.get("/admin/users", **query).text
    assert "951–1,000 of 1,030" in panel.get("/admin/users", page=20, **query).text
    assert "1,001–1,030 of 1,030" in panel.get("/admin/users", page=99, **query).text


@pytest.mark.parametrize(
    ("account", "offered"),
    [
        ({}, ["Reset password", "Copy link", "Set password"]),
        ({"email": None}, ["Copy link", "Set password"]),
        ({"password_hash": "!"}, ["Set password"]),
        ({"active": False}, ["Set password"]),
    ],
)
def test_a_user_is_offered_only_what_can_work(service, panel, account, offered):
    page = panel.get("/admin/users", search=service.account(**account).username)
    assert re.findall("Reset password|Copy link|Set password", page.text) == offered


@pytest.mark.parametrize("pattern", ["../{}/..", "{}?a=b&c#d %2F+", "<img src=x>\"'{}", "{{{{7*7}}}}用户{}"])
def test_any_name_works_and_stays_text(service, panel, pattern):
    name = service.account(pattern.format(secrets.token_hex(4))).username
    found = panel.get("/admin/users", search=name)
    form = panel.get(found.target("/user/password"))
    done = panel.post(form.target("/user/password"), password=NEW_PASSWORD, confirm_password=NEW_PASSWORD)

    assert f"The password of {name} is set." in done.text
    assert name in form.attributes("input", "value")
    assert done.answer.url == found.answer.url
    assert service.sign_in(name, NEW_PASSWORD).status_code == 200
    account = panel.get(found.target("/user?"))
    for page in (
        found,
        done,
        account,
        panel.post(account.target("/link")),
        panel.get(account.target("/delete")),
        panel.get(account.target("/deliveries?")),
        panel.get(account.target("/audit?")),
    ):
        assert name in page.text
        assert not page.attributes("img", "src")


def test_a_refused_password_says_why_and_is_not_echoed(service, panel):
    path = f"/admin/user/password?name={service.account().username}"
    differing = panel.post(path, password=NEW_PASSWORD, confirm_password="other")

    assert (differing.status, "do not match" in differing.text) == (400, True)
    assert NEW_PASSWORD not in differing.answer.text
    assert panel.post(path, password="abc", confirm_password="abc").status == 400


def test_reset_password_mails_a_link(service, panel, inbox):
    person = service.account()
    assert "A link is on its way" in panel.post(f"/admin/user/reset?name={person.username}").text
    assert service.choose_password(inbox.wait_for(person.email).link).status_code == 200


def test_a_made_link_answers_a_request_and_is_in_no_address_cookie_or_log(service, panel):
    name = waiting_person(service)
    made = panel.post(panel.get(NEWEST_REQUESTS).target(f"/link?name={name}"))
    link = re.search(r"http\S+/reset/\S+", made.text)[0]

    assert not made.answer.history
    assert made.answer.headers["cache-control"] == "no-store"
    assert name not in panel.get(NEWEST_REQUESTS).text
    assert service.choose_password(link).status_code == 200
    assert link[-32:] not in service.output + str(made.answer.headers) + panel.get("/admin/audit").text


def test_a_request_can_be_dismissed(service, panel):
    name = waiting_person(service)
    account_id = service.inside.accounts.by_name(name).id
    after = panel.post(panel.get(NEWEST_REQUESTS).target(f"account_id={account_id}&"))

    assert "The request is dismissed." in after.text
    assert name not in after.text


def test_an_invitation_is_mailed_and_a_taken_name_refused(panel, inbox):
    name = f"sample-{secrets.token_hex(4)}"
    invited = panel.post("/admin/users/invite", username=name, email=f"{name}@example.com")
    again = panel.post("/admin/users/invite", username=name, email="")

    assert "Invited" in invited.text
    assert "/activate/" in inbox.wait_for(f"{name}@example.com").link
    assert again.status == 409
    assert name in again.attributes("input", "value")


def test_an_account_is_changed_from_its_page(service, panel):
    name = service.account().username
    page = panel.get("/admin/user", name=name)

    def stored():
        return service.inside.accounts.by_name(name)

    assert panel.post(page.target("/address"), email="no address").status == 400
    page = panel.post(page.target("/address"), email=f"new-{name}@example.com")
    page = panel.post(page.target("/promote"))
    page = panel.post(page.target("/deactivate"))
    assert (stored().email, stored().admin, stored().active) == (f"new-{name}@example.com", True, False)
    page = panel.post(page.target("/activate"))
    page = panel.post(page.target("/demote"))
    assert (stored().admin, stored().active) == (False, True)
    assert f"to new-{name}@example.com" in page.text

    question = panel.get(page.target("/delete"))
    assert stored()
    assert "is deleted" in panel.post(question.target("/delete")).text
    assert stored() is None
    assert panel.get("/admin/user", name=name).status == 404


@pytest.mark.parametrize(
    "path", ["/users?page=0", "/users?search=%00", "/user", "/deliveries?state=x", "/audit?before=-1"]
)
def test_a_mangled_address_gets_a_page_of_the_panel(panel, path):
    page = panel.get(f"/admin{path}")
    assert page.status == 422
    assert "Back to the overview" in page.text
