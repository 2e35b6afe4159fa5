"""A whole service on a program: its pages, its API, its panel and its mail, on good days and bad."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.rig.panel import Page, Panel
from tests.rig.sample_program import SampleProgram
from tests.rig.service import NEW_PASSWORD, PASSWORD, Person, Service
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

WAIT = "import time\nwhile not os.path.exists(f'{folder}/go'): time.sleep(0.05)"


@pytest.fixture(scope="module")
def running(tmp_path_factory, inbox):
    program = SampleProgram(folder := tmp_path_factory.mktemp("command"))
    program.add("command-admin", admin=True)
    with closing(Service(folder, smtp_url=inbox.url)) as service:
        service.cli("attach", "--command", program.path)
        service.set(config=folder / "sparekey.yaml")
        yield service.start(), program
        assert "Traceback" not in service.output
        assert NEW_PASSWORD not in service.output


@pytest.fixture
def service(running):
    return running[0]


@pytest.fixture
def program(running):
    yield running[1]
    for verb in ("list", "check", "set"):
        running[1].first(verb, "")


@pytest.fixture
def person(program):
    program.add(name := f"command-{secrets.token_hex(4)}")
    return Person(name, f"{name}@example.com")


def test_a_refusal_and_an_outage_show_on_the_page_and_in_the_api(service, program, person, inbox):
    service.request_reset(person.email)
    mail = inbox.wait_for(person.email)

    program.first("set", "print('<b>100%</b> of them need a digit.'); sys.exit(1)")
    page, api = Page(service.choose_password(mail.link)), service.confirm(mail.token)
    assert ("<b>100%</b> of them need a digit." in page.text, page.attributes("input", "name")[-1:]) == (
        True,
        ["confirm_password"],
    )
    assert (api.status_code, "<b>100%</b> of them need a digit." in api.text) == (422, True)

    program.first("set", "print(asked, file=sys.stderr); sys.exit(2)")
    page, api = Page(service.choose_password(mail.link)), service.confirm(mail.token)
    assert (page.status, api.status_code, "Try again" in page.text) == (503, 503, True)

    program.first("set", "")
    assert service.confirm(mail.token).status_code == 200
    assert program.password(person.username) == NEW_PASSWORD


def test_mail_leaves_and_the_panel_opens_while_the_program_hangs(service, program, person, inbox):
    panel = Panel.of(service, "command-admin")
    assert panel.get("/admin").status == 200
    token, earlier = service.make_token(person.username), len(program.runs("set"))
    program.first("set", WAIT)

    with ThreadPoolExecutor(1) as pool:
        confirming = pool.submit(service.confirm, token)
        wait_until(lambda: len(program.runs("set")) > earlier)
        service.request_reset("command-admin@example.com")
        assert inbox.wait_for("command-admin@example.com").token
        program.first("list", WAIT)
        pages = [panel.get(f"/admin{path}").status for path in ("", "/deliveries", "/bulk-resets")]
        still_waiting = not confirming.done()
        (program.folder / "go").touch()

    assert (pages, still_waiting, confirming.result().status_code) == ([200] * 3, True, 200)


def test_each_preview_says_that_there_is_no_undo_and_each_undo_is_refused(service, program, person, inbox):
    (listed := service.folder / "list.txt").write_text(person.username)
    body = {"accounts": [person.username], "force": True, "dry_run": True}
    panel = Panel.of(service, "command-admin")

    previews = [
        service.cli("bulk-reset", listed, "--force", "--dry-run").stdout,
        service.admin.post("/api/admin/bulk-resets", json=body).text,
        panel.draft([person.username], force="true").text,
    ]
    assert ["There is no undo" in text for text in previews] == [True] * 3
    assert ("gives the passwords back" in previews[2], program.password(person.username)) == (False, PASSWORD)

    done = service.finished(job := service.start_job([person]))
    assert (done["locked"], program.password(person.username) == PASSWORD) == (1, False)
    assert service.admin.post(f"{job}/undo").status_code == 409
    assert (
        "no undo" in service.cli("bulk-reset", "--job", done["id"], "--do", "undo", "-y", check=False).stderr
    )
    assert panel.get(f"/admin/bulk-resets/{done['id']}").target("/undo") is None
    assert service.confirm(inbox.wait_for(person.email).token).status_code == 200
