import secrets
from contextlib import closing

import jsonschema
import pytest
import schemathesis

from sparekey.core.account import SSO_ONLY
from tests.rig.service import PASSWORD, Service


@pytest.fixture(scope="module")
def service(tmp_path_factory, inbox):
    chosen = {
        "smtp_url": inbox.url,
        "registration": "invite",
        "recovery_addresses": True,
        "recovery_codes": True,
    }
    with closing(Service(tmp_path_factory.mktemp("document"), **chosen)) as own:
        yield own.start()


@pytest.fixture(scope="module")
def document(service):
    return service.http.get("/openapi.json").json()


@pytest.fixture(scope="module")
def operations(document):
    found = [
        operation | {"method": method, "path": path}
        for path, by_method in document["paths"].items()
        for method, operation in by_method.items()
    ]
    by_id = {operation["operationId"]: operation for operation in found}
    assert len(by_id) == len(found)
    return by_id


def validate(document, schema, instance):
    jsonschema.Draft202012Validator(schema | {"components": document["components"]}).validate(instance)


def conforms(document, operation, answer):
    """The document has this status, media type and shape. Returns what it says of the body."""
    assert str(answer.status_code) in operation["responses"], (operation["operationId"], answer.text)
    if answer.is_redirect:
        return {}
    media_type = answer.headers["content-type"].partition(";")[0]
    content = operation["responses"][str(answer.status_code)]["content"][media_type]
    validate(document, content["schema"], answer.json() if media_type == "application/json" else answer.text)
    return content


def test_the_document_is_valid_openapi(document, operations):
    schemathesis.openapi.from_dict(document).validate()

    assert {operation["tags"][0] for operation in operations.values()} == {
        t["name"] for t in document["tags"]
    }


def test_every_body_has_an_example_that_fits_its_schema(document, operations):
    for operation in operations.values():
        for part in (operation.get("requestBody", {}), next(iter(operation["responses"].values()))):
            for media_type, content in part.get("content", {}).items():
                if media_type.startswith("application/"):
                    validate(document, content["schema"], content["example"])


def test_every_refusal_of_an_empty_request_is_as_documented(service, document, operations):
    for operation in operations.values():
        path = operation["path"].format(username="sample-nobody", job_id="none", action="pause")
        for caller in (service.http, service.admin):
            conforms(document, operation, caller.request(operation["method"], path))


def test_every_example_request_succeeds_and_is_answered_as_shown(service, inbox, document, operations):
    left = dict(operations)

    def call(name, caller=service.admin, *, auth=None, at=None, **changes):
        operation, body = left.pop(name), {}
        for media_type, content in list(operation.get("requestBody", {}).get("content", {}).items())[:1]:
            if isinstance(content["example"], str):
                body = {"content": content["example"], "headers": {"Content-Type": media_type}}
            else:
                body = {"json" if media_type == "application/json" else "data": content["example"] | changes}
        answer = caller.request(operation["method"], operation["path"].format(**at or {}), auth=auth, **body)
        assert answer.is_success, (name, answer.text)
        example = conforms(document, operation, answer).get("example")
        if isinstance(example, dict):
            assert answer.json().keys() <= example.keys(), name
            for key in example.keys() & {"detail", "status", "message", "token_type"}:
                assert answer.json()[key] == example[key], name
        return answer

    def newcomer():
        name = f"sample-{secrets.token_hex(5)}"
        return {"username": name, "email": f"{name}@example.com"}

    def signed_in():
        return service.session(service.account().username)

    anyone, person = service.http, service.account()
    named = {"username": person.username}
    call("report_bounce")
    for name in ("log_in", "get_bearer"):
        call(name, anyone, **named)
    for name in ("basic_login", "basic_logout"):
        call(name, anyone, at=named, auth=(person.username, PASSWORD))
    for name in ("request_reset", "request_password_reset", "request_activation"):
        call(name, anyone, email="sample-nobody@example.com")
    for name in ("confirm_reset", "confirm_password_reset"):
        call(name, anyone, token=service.make_token(person.username))
    for name in ("who_am_i", "profile", "change_password", "change_my_password", "log_out"):
        call(name, signed_in())
    call("check_strength", anyone, token=None)
    call("check_reset_token", anyone, token=service.make_token(person.username))
    call("request_address_change", signed_in(), new_email=(moved := newcomer()["email"]))
    call("confirm_address_change", anyone, token=inbox.wait_for(moved).token)
    call("get_recovery", me := signed_in())
    call("request_recovery_address", me, email=(home := newcomer()["email"]))
    call("confirm_recovery_address", anyone, token=inbox.wait_for(home).token)
    call("redeem_recovery_code", anyone, username=home, code=call("make_recovery_code", me).json()["code"])
    del left["redeem_code"], left["find_password_page"]  # One needs a setting, and the other has no body.
    call("sign_up", anyone, **newcomer())
    call("register", anyone, **(waiting := newcomer()))
    call("confirm_activation", anyone, token=inbox.wait_for(waiting["email"]).token)
    sso = call("open_sso_session", at={"username": service.account(password_hash=SSO_ONLY).username}).json()
    cookie = {"Cookie": f"session_id={sso['session_id']}", "X-CSRF-Token": sso["csrf_token"]}
    call("set_first_password", service.browser(headers=cookie))
    call("add_user", **newcomer())
    for name in ("reset_password", "create_reset_token"):
        call(name, **named)
    call("change_address", at=named, email=newcomer()["email"])
    job = {
        "job_id": call("create_bulk_reset", accounts=[service.account().username]).json()["id"],
        "action": "start",
    }
    for name in ("steer_bulk_reset", "get_bulk_reset", "download_report"):
        call(name, at=job)
    for name in (
        "set_recovery_address",
        "get_recovery_address",
        "set_user_password",
        "mail_reset_link",
        "set_role",
        "deactivate_user",
        "activate_user",
        "delete_user",
    ):
        call(name, at=named)
    for name in [name for name, operation in left.items() if operation["method"] == "get"]:
        call(name)

    assert left == {}
