"""Whatever is sent, the answer is a refusal that says why, and never a 500."""

import codecs
import csv
import io
import json
import secrets
from urllib.parse import quote, urlencode

import pytest

from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.waiting import wait_until

JSON, FORM = "application/json", "application/x-www-form-urlencoded"
BULK = "/api/admin/bulk-resets"
JSON_ROUTES = ["/password/reset-request", "/password/reset-confirm", "/register", "/email/verify-confirm"]
JSON_ROUTES += ["/api/2/password-reset", "/api/2/password-reset/confirm", "/api/2/register"]
JSON_ROUTES += ["/admin/reset_password", "/admin/create_reset_token", "/api/admin/users"]
FORMS = ["/login", "/token", "/forgot-password", "/resend-activation", "/sign-up", "/settings", "/sign-out"]
FORMS += ["/reset/{token}", "/activate/{token}", "/setup/{token}", "/sso/{token}"]
PAGES = ["/reset/{}", "/activate/{}", "/sso/{}", "/setup/{}", "/static/{}", "/{}", "/login?next={}"]
PAGES += ["/reset-password?token={}", "/api/2/activate?token={}", "/api/admin/events?before={}"]
FIELDS = [
    "username",
    "email",
    "password",
    "confirm_password",
    "current_password",
    "new_password",
    "next",
    "token",
]
ODD_TEXT = [
    b"a\0b",
    b"\x1b[2J\r\n",
    b"\xff\xfe",
    b"\xed\xa0\x80",
    b"9" * 5000,
    b"%",
    b"{{7*7}}%(limit)s",
    b"",
]

BAD_JSON = {
    "deep lists": b"[" * 30_000,
    "deep objects": b'{"email":' * 5000 + b"1" + b"}" * 5000,
    "not UTF-8": b'{"email": "\xff@example.com"}',
    "UTF-16": '{"email": "sample@example.com"}'.encode("utf-16"),
    "a huge number": b'{"email": ' + b"9" * 5000 + b"}",
    "not a number": b'{"username": "sample", "ttl_hours": NaN, "email": Infinity}',
    "no object": b"null",
    "nothing": b"",
    "NUL": json.dumps(dict.fromkeys(FIELDS, "sample\0@example.com")).encode(),
    "half a character": json.dumps(dict.fromkeys([*FIELDS, "\ud800"], "sample\ud800@example.com")).encode(),
}


def multipart(fields, charset="utf-8", more=b""):
    part = b'--cut\r\nContent-Disposition: form-data; name="%s"%s\r\n\r\n%s\r\n'
    body = b"".join(part % (name.encode(), more, text) for name, text in fields.items())
    return f"multipart/form-data; boundary=cut; charset={charset}", body + b"--cut--\r\n"


def bad_forms(form_token):
    for text in ODD_TEXT:
        fields = dict.fromkeys(FIELDS, text) | {"csrf_token": form_token.encode()}
        yield FORM, urlencode(fields).encode()
        yield multipart(fields)
    halves = dict.fromkeys(FIELDS, b"sample+2AA-") | {"csrf_token": form_token.encode()}  # U+D800 in UTF-7
    yield from (multipart(halves, charset) for charset in ("utf-7", "undefined", "hex", "idna", "utf-16"))
    yield multipart(halves, more=b'; filename="sample.txt"')
    yield "multipart/form-data", b"no boundary"
    yield "multipart/form-data; boundary=cut", b"--cut\r\n\0\xff: \r\n\r\n"
    yield "multipart/form-data; boundary=cut", b"--cut\r\nContent-Disposition: form-data\r\n\r\nx\r\n--cut--"
    yield FORM, b"a=1&" * 10_000
    yield from ((kind, b'{"username": ["x"]}') for kind in (JSON, "text/plain", "", ";;=;"))


@pytest.mark.parametrize("name", BAD_JSON)
def test_malformed_json_is_refused_in_the_shape_of_its_family(service, name):
    for path in JSON_ROUTES:
        answer = service.admin.post(path, content=BAD_JSON[name], headers={"Content-Type": JSON})

        assert answer.status_code in (400, 404, 422), (path, answer.text)
        assert list(answer.json()) == ["error" if path.startswith(("/api", "/admin")) else "detail"]


@pytest.mark.parametrize("path", ["/password/reset-request", "/api/2/password-reset", "/forgot-password"])
def test_a_huge_body_is_refused_whether_or_not_it_tells_its_size(service, path):
    headers = {"Content-Type": FORM if path == "/forgot-password" else JSON}

    for body in (b" " * 50 * 2**20, iter([b" " * 2**16] * 8)):
        assert service.http.post(path, content=body, headers=headers).status_code == 413


@pytest.mark.parametrize("path", FORMS)
def test_no_form_breaks_on_bad_input(service, path):
    name = service.account().username
    browser, path = service.session(name), path.format(token=service.make_token(name))

    for kind, body in bad_forms("wrong" if path == "/sign-out" else browser.headers["X-CSRF-Token"]):
        answer = browser.post(path, content=body, headers={"Content-Type": kind})
        assert answer.status_code < 500, (kind, body[:200])


def test_no_page_breaks_on_a_bad_address_or_header(service):
    headers = [
        "Cookie",
        "Authorization",
        "Accept-Language",
        "Origin",
        "X-API-Key",
        "X-Request-ID",
        "X-CSRF-Token",
    ]

    for text in ODD_TEXT:
        for page in PAGES:
            answer = service.admin.get(page.format(quote(text)), headers={"Accept": "text/html"})
            assert answer.status_code < 500, (page, text[:20])
    for text in (
        b"\xff\xfe",
        b"Bearer \xff",
        b"Basic \xff",
        b"Basic AAA6AA==",
        b'session_id="\\000"',
        b"de;q=1e999,;",
    ):
        for method, path in (("GET", "/settings"), ("GET", "/login"), ("POST", "/api/2/auth/x/login.json")):
            answer = service.http.request(method, path, headers=dict.fromkeys(headers, text))
            assert answer.status_code < 500, (path, text)


def test_a_password_that_is_not_utf_8_is_refused_and_not_guessed_at(service):
    name = service.account().username
    path = f"/reset/{service.make_token(name)}"
    fields = dict.fromkeys(["password", "confirm_password"], "crème brûlée".encode("latin-1"))

    for kind in (FORM, FORM.upper()):
        assert service.http.post(
            path, content=urlencode(fields), headers={"Content-Type": kind}
        ).is_client_error

    assert service.sign_in(name, PASSWORD).status_code == 200
    assert service.choose_password(path, NEW_PASSWORD).status_code == 200


def test_a_list_saved_from_excel_finds_the_same_accounts_as_a_clean_one(service):
    first, second = service.accounts(2)
    rows = [
        "Staff to reset",
        "",
        "Name\tE-Mail Address",
        f"Zoë\t {first.email} ",
        "",
        f"Pat\tPat <{second.email}>",
    ]
    text = "\r\n".join(rows)
    files = [codecs.BOM_UTF8 + text.encode(), text.encode("utf-16"), text.replace("\t", ";").encode("cp1252")]

    for file in [f"{first.email}\n{second.email}\n".encode(), *files]:
        draft = service.admin.post(f"{BULK}?dry_run=true", content=file).json()
        assert (draft["total"], draft["pending"]) == (2, 2)


def test_a_formula_in_a_username_stays_text_in_the_report(service):
    person = service.account(f'=HYPERLINK("{secrets.token_hex(4)}")')
    job = service.admin.post(BULK, json={"accounts": [person.username, "@SUM(1)", "+1", "-1"]}).json()["id"]
    wait_until(lambda: service.admin.get(f"{BULK}/{job}").json()["state"] == "done")

    rows = list(csv.reader(io.StringIO(service.admin.get(f"{BULK}/{job}/report.csv").text)))

    assert len(rows) == 5
    assert any(person.username in cell for row in rows for cell in row)
    assert [cell for row in rows for cell in row if cell.startswith(tuple("=+-@\t\r"))] == []
