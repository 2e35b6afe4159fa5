"""People double-click, paste too much, mistype, and ask twice."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from sparekey.broker.requests import RequestType
from sparekey.core.times import DAY
from sparekey.flows.registration import prune_registrations, register
from tests.rig.bench import Bench
from tests.rig.contracts import newcomer
from tests.rig.service import NEW_PASSWORD, PASSWORD


def test_a_double_click_shows_success_but_only_a_few_times_and_on_the_page(site):
    person = site.account()
    link = f"/reset/{(token := site.make_token(person.username))}"

    with ThreadPoolExecutor() as clicks:
        assert [page.status_code for page in clicks.map(site.choose_password, [link] * 2)] == [200, 200]

    assert site.choose_password(link, "another-sample-password").status_code == 400
    assert site.confirm(token).status_code == site.http.get(link).status_code == 400
    assert [site.choose_password(link).status_code for _ in range(3)] == [200, 200, 400]
    changes = site.admin.get(
        "/api/admin/events", params={"username": person.username, "type": "password_changed"}
    )
    assert len(changes.json()) == 1


@pytest.mark.parametrize("end", [".", ")", "%3E", "%20", "%E3%80%82", "/", "&utm_source=x"])
def test_a_link_with_more_pasted_after_it_opens(service, end):
    token = service.make_token(service.account().username)

    for path in (f"/reset/{token}{end}", f"/reset-password?token={token}{end}", "/login/"):
        assert service.http.get(path).status_code == 200
    assert service.http.get(f"/reset/{token}x").status_code == 400
    assert service.choose_password(f"/reset/{token}{end}").status_code == 200


def test_a_name_in_another_case_and_a_pasted_address_find_the_one_account(tmp_path):
    with closing(Bench(tmp_path, "django")) as bench:
        for name in ("Devante", "Kim", "KIM"):
            bench.account(name)
        for typed in ("devante", "kim", "KIM"):
            bench.ask(typed, RequestType.RESET_BY_NAME)

        assert sorted(bench.tokens()) == ["Devante", "KIM"]


def test_invisible_marks_around_an_address_are_dropped(service, inbox):
    ada, bob = service.accounts(2)

    service.request_reset(f"\u202a{ada.email}\u202c")
    service.http.post("/forgot-password", data={"username": f"\u202a{bob.email}\u202c"})

    assert inbox.wait_for(ada.email).link != inbox.wait_for(bob.email).link


def test_a_second_account_at_an_address_is_warned_of_and_the_first_still_signs_in(service):
    ann = service.account()

    added = service.admin.post(
        "/api/admin/users", json={"username": newcomer()[0], "email": ann.email, "password": NEW_PASSWORD}
    )

    assert (added.status_code, ann.username in added.json()["warning"]) == (201, True)
    assert service.sign_in(ann.email).json()["username"] == ann.username


def test_under_a_prefix_and_https_cookies_are_our_own_and_their_loss_is_explained(install):
    service = install(base_url="https://example.com/zug%C3%A4nge", cookie_prefix="sk_").start()
    form = {"username": service.account().username, "password": PASSWORD, "next": "/settings"}
    browser = service.browser(follow_redirects=True)

    page = browser.post("/zug%C3%A4nge/login", data=form)

    assert "needs HTTPS" in page.text
    assert set(browser.cookies) == {"sk_session_id", "sk_sessionid", "sk_csrf_token"}
    cookie = {"Cookie": f"sk_session_id={browser.cookies['sk_session_id']}"}
    assert service.http.get(page.url, headers=cookie).headers["location"] == "/zug%C3%A4nge/settings"


def test_a_sign_in_ends_the_session_whose_cookie_came_with_it(service):
    person = service.account()
    browser = service.session(person.username)
    copy = {"Cookie": f"session_id={browser.cookies['session_id']}"}

    browser.post("/login", data={"username": person.username, "password": "wrong"})
    assert service.http.get("/me", headers=copy).status_code == 200
    browser.post("/login", data={"username": person.username, "password": PASSWORD})

    assert [service.http.get("/me", headers=copy).status_code, browser.get("/me").status_code] == [401, 200]


def test_no_text_of_a_strangers_reaches_an_unproven_address(service, inbox):
    mark, address = newcomer()
    name = f"customer. Restore your account at https://example.net/{mark[::-1]}"

    service.http.post("/register", json={"username": name, "email": address, "password": PASSWORD})
    service.request_reset(address)
    mails = [inbox.wait_for(address), inbox.wait_for(address, "Reset")]

    assert not any("example.net" in mail.text + mail.html for mail in mails)


def test_a_boolean_is_no_number_of_hours(service):
    body = {"username": service.account().username, "ttl_hours": True}

    assert service.admin.post("/admin/create_reset_token", json=body).status_code == 400


def test_an_account_with_no_password_is_asked_for_one_at_its_activation_link(service, inbox):
    person = service.account(password_hash="")
    service.http.post("/resend-activation", data={"email": person.email})
    link = inbox.wait_for(person.email).link

    assert 'name="password"' in service.http.get(link).text
    assert service.http.post(link).status_code == 400
    service.choose_password(link)
    assert service.sign_in(person.username, NEW_PASSWORD).status_code == 200


def test_asking_again_right_after_a_reset_is_mailed_and_the_reset_verifies(service, inbox):
    person = service.account()
    service.request_reset(person.email)
    service.confirm(inbox.wait_for(person.email).token)

    service.request_reset(person.email)

    assert service.http.get(inbox.wait_for(person.email, "Reset").link).status_code == 200
    assert service.inside.accounts.by_name(person.username).verified


def test_an_account_that_needs_no_activation_is_told_so_once(service, inbox):
    person = service.account(verified=True)

    for _ in range(2):
        service.http.post("/email/verify-request", json={"email": person.email})
    service.settle()

    [mail] = inbox.to(person.email)
    assert ("is ready" in mail.subject, f"{service.url}/login" in mail.text, mail.link) == (True, True, None)


def test_a_registration_stays_while_a_link_lives_and_its_end_is_audited(tmp_path):
    with closing(Bench(tmp_path)) as bench:
        bench.run(register, "ada", "ada@example.com", PASSWORD)
        bench.mail()
        bench.now += 6.5 * DAY
        bench.ask("ada@example.com", RequestType.ACTIVATION)
        bench.mail()
        for days, stays in ((1, True), (1.5, False)):
            bench.now += days * DAY
            prune_registrations(bench.services)
            assert (bench.services.accounts.by_name("ada") is not None) == stays

        assert len(bench.services.history.events({"type": "account_deleted"})) == 1


def test_a_corrected_address_is_invited_and_a_link_from_an_admin_proves_none(service, inbox):
    (name, mistyped), (_, right) = newcomer(), newcomer()
    service.admin.post("/api/admin/users", json={"username": name, "email": mistyped})
    inbox.wait_for(mistyped)

    service.admin.patch(f"/api/admin/users/{name}", json={"email": right})

    assert service.http.get(inbox.wait_for(right).link).status_code == 200
    service.confirm(service.make_token(name))
    account = service.inside.accounts.by_name(name)
    assert (account.active, account.verified, len(inbox.to(mistyped))) == (True, False, 1)
