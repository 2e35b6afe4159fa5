"""Recovery addresses and codes through the API."""

from contextlib import closing

import pytest

from tests.rig.service import NEW_PASSWORD, PASSWORD, Service


@pytest.fixture(scope="module")
def site(tmp_path_factory, inbox):
    chosen = {"smtp_url": inbox.url, "recovery_addresses": True, "recovery_codes": True}
    with closing(Service(tmp_path_factory.mktemp("recovery"), **chosen)) as own:
        yield own.start()
        assert "Traceback" not in own.output


def test_a_frontend_adds_an_address_that_then_gets_the_link(site, inbox):
    person = site.account(email=None)
    me, home = site.session(person.username), f"{person.username}@example.org"

    assert site.http.post("/recovery/address", json={"email": home, "password": PASSWORD}).status_code == 401
    assert me.post("/recovery/address", json={"email": home, "password": "a guess"}).status_code == 401
    assert me.post("/recovery/address", json={"email": home, "password": PASSWORD}).status_code == 200
    mail = inbox.wait_for(home, "recovery address")
    assert mail.link == f"{site.url}/recovery/confirm/{mail.token}"
    assert site.http.get(mail.link).status_code == 200
    assert [site.http.post("/recovery/confirm", json={"token": mail.token}).status_code for _ in "12"] == [
        200,
        400,
    ]

    assert me.get("/recovery/status").json() == {"email": home, "has_code": False}
    assert site.recovers(person._replace(email=home), inbox)
    assert mail.token not in site.output
    me = site.session(person.username, NEW_PASSWORD)
    assert me.post("/recovery/address", json={"email": None, "password": NEW_PASSWORD}).status_code == 200
    assert "was removed" in inbox.wait_for(home, "recovery settings").text


def test_a_frontend_resets_by_a_code_and_gets_the_next(site, inbox):
    person = site.account()
    code = site.session(person.username).post("/recovery/code", json={"password": PASSWORD}).json()["code"]
    body = {"username": person.username, "code": code.lower()}

    done = site.confirm(site.http.post("/password/reset-recovery", json=body).json()["token"]).json()

    assert site.sign_in(person.username, NEW_PASSWORD).status_code == 200
    assert site.http.post("/password/reset-recovery", json=body).status_code == 400
    assert (
        site.http.post("/password/reset-recovery", json=body | {"code": done["recovery_code"]}).status_code
        == 200
    )
    assert "/restore-email/" in inbox.wait_for(person.email, "recovery settings").link
    assert code not in site.output


def test_every_public_answer_is_the_same_with_an_address_without_one_and_for_nobody(site):
    names = [site.account(email=None).username for _ in "12"] + ["sample-nobody-at-all"]
    site.admin.post(
        f"/api/admin/users/{names[0]}/recovery-address", json={"email": f"{names[0]}@example.org"}
    )
    site.session(names[0]).post("/recovery/code", json={"password": PASSWORD})

    def answers(name):
        given = [
            site.http.post("/forgot-password", data={"username": name}),
            site.request_reset(f"{name}@example.org"),
            site.http.post("/password/reset-recovery", json={"username": name, "code": "0" * 24}),
            site.http.post("/recovery-code", data={"username": name, "code": "0" * 24}),
        ]
        return [(each.status_code, each.text.replace(name, "")) for each in given]

    assert answers(names[0]) == answers(names[1]) == answers(names[2])


def test_an_admin_reads_sets_and_removes_one_persons_address(site, inbox):
    person = site.account(email=None)
    user, home = f"/api/admin/users/{person.username}", f"{person.username}@example.org"
    assert site.admin.post(f"{user}/reset-password").status_code == 400

    assert site.admin.post(f"{user}/recovery-address", json={"email": home}).status_code == 200

    assert (
        site.admin.get(f"{user}/recovery-address").json().items()
        >= {"email": home, "added_by": "admin"}.items()
    )
    assert site.admin.post(f"{user}/reset-password").status_code == 200
    token = inbox.wait_for(home).token
    assert site.admin.post(f"{user}/recovery-address", json={"email": None}).status_code == 200
    assert site.confirm(token).status_code == 400
    assert site.admin.get("/api/admin/users/sample-nobody/recovery-address").status_code == 404


def test_a_forced_job_takes_a_date_to_distrust_from(site, inbox):
    person = site.account(email=None)
    home = f"{person.username}@example.org"
    site.session(person.username).post("/recovery/address", json={"email": home, "password": PASSWORD})
    site.http.post("/recovery/confirm", json={"token": inbox.wait_for(home).token})
    body = {"accounts": [person.username], "force": True, "dry_run": True}

    preview = site.admin.post("/api/admin/bulk-resets", json=body | {"distrust_since": "2020-01-31"}).json()
    refused = site.admin.post("/api/admin/bulk-resets", json=body | {"distrust_since": "last week"})

    assert (preview["distrusted_addresses"], preview["locked_unmailable"]) == (1, 1)
    assert "2020-01-31" in " ".join(preview["warnings"])
    assert (refused.status_code, "2026-01-31" in refused.text) == (400, True)


def test_turned_off_there_is_no_page_and_no_code(service):
    person = service.account()
    me = service.session(person.username)

    assert [me.get(path).status_code for path in ("/recovery", "/recovery-code")] == [404, 404]
    assert me.post("/recovery/code", json={"password": PASSWORD}).status_code == 403
    assert (
        me.post("/recovery/address", json={"email": "a@example.org", "password": PASSWORD}).status_code == 403
    )
    path = f"/api/admin/users/{person.username}/recovery-address"
    assert service.admin.post(path, json={"email": "a@example.org"}).status_code == 409
