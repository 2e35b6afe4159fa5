"""The flows and `attach` on a program, and on one that misbehaves."""

import json
from contextlib import closing

import pytest

from sparekey.core.errors import Problem, Unavailable, WriteFailed
from sparekey.flows.outcomes import Changed, WrongPassword
from sparekey.stores.command import program as running
from sparekey.stores.protocol import Depth
from tests.rig.bench import Bench
from tests.rig.example_programs import AWKWARD, attach
from tests.rig.sample_program import SampleProgram
from tests.rig.service import NEW_PASSWORD, PASSWORD

pytestmark = pytest.mark.slow


@pytest.fixture
def program(tmp_path):
    (made := SampleProgram(tmp_path)).add("ada")
    return made


@pytest.fixture
def bench(program, tmp_path):
    with closing(Bench(tmp_path, accounts_url=program.url, registration="closed")) as made:
        yield made


@pytest.fixture
def token(bench):
    return bench.mailed_token(bench.services.accounts.by_name("ada"))


def test_the_password_goes_only_by_standard_input_and_no_secret_of_ours_goes(
    bench, program, token, monkeypatch
):
    for name in ("SPAREKEY_SECRET_KEY", "DATABASE_URL", "SMTP_PASSWORD"):
        monkeypatch.setenv(name, "sample-secret")

    assert bench.confirm(token, AWKWARD) == Changed()

    (run,) = program.runs("set")
    assert (run["arguments"], run["asked"]) == (["set"], {"id": 1, "username": "ada", "password": AWKWARD})
    seen = json.dumps([each["environment"] for each in program.runs()])
    assert ("sample-secret" in seen, "<&>" in seen) == (False, False)
    assert (bench.signs_in("ada", AWKWARD), bench.signs_in("ada", PASSWORD)) == (True, False)


@pytest.mark.parametrize(
    ("printed", "read"),
    [
        ("'It needs a digit,\\n100% of the time.'", "It needs a digit, 100% of the time."),
        ("asked['password'] + ' is weak.'", "*** is weak."),
        ("''", "This password cannot be used. Choose another."),
    ],
)
def test_a_refusal_reaches_the_person_and_leaves_the_link_good(bench, program, token, printed, read):
    program.first("set", f"print({printed}); sys.exit(1)")
    assert bench.confirm(token).message == read

    program.first("set", "")
    assert bench.confirm(token) == Changed()


@pytest.mark.parametrize(
    ("code", "named"),
    [
        ("print(asked, file=sys.stderr); print(asked); sys.exit(2)", "exited with 2"),
        ("os.kill(os.getpid(), 9)", "was ended by signal 9"),
        ("print('x' * 2**21)", "printed more than"),
        ("import time; time.sleep(60)", "did not end within"),
    ],
)
def test_any_other_end_is_an_outage_that_shows_no_password(bench, program, token, monkeypatch, code, named):
    program.first("set", code)
    with monkeypatch.context() as patch:
        patch.setattr(running, "SECONDS", 3)
        with pytest.raises(Unavailable, match=named) as outage:
            bench.confirm(token)

    assert NEW_PASSWORD not in str(outage.value)
    program.first("set", "")
    assert bench.confirm(token) == Changed()


def test_a_set_that_did_nothing_is_not_reported_as_done(bench, program, token):
    program.first("set", "sys.exit(0)")

    with pytest.raises(WriteFailed, match="`check` then said that the new password is wrong"):
        bench.confirm(token)

    assert bench.mail() == []


def test_a_program_that_cannot_check_can_still_reset(bench, program, token):
    program.first("check", "sys.exit(2)")

    assert (bench.confirm(token), program.password("ada")) == (Changed(), NEW_PASSWORD)


@pytest.mark.parametrize(
    ("code", "named"),
    [
        ("sys.exit(0)", "listed no account"),
        ("sys.exit('The app is down.')", "list` exited with 1: The app is down."),
        ("""print('{"id": 1, "user'); sys.exit(0)""", "line 1 is not a whole JSON object"),
    ],
)
def test_a_bad_list_is_an_outage_and_nobody_is_forgotten(bench, program, token, code, named):
    program.first("list", code)

    for flow in (lambda: bench.confirm(token), lambda: bench.ask("ada@example.com")):
        bench.now += 1
        with pytest.raises(Unavailable, match=named):
            flow()
    assert named in bench.services.accounts.diagnose(Depth.OUTAGE)[0].detail

    program.first("list", "")
    assert bench.confirm(token) == Changed()


def test_an_unknown_name_costs_and_fails_as_a_known_one_does(bench, program):
    program.first("check", "asked['id'] == 1 or sys.exit(2)")
    assert [bench.sign_in(name, "a-guess") for name in ("ada", "nobody")] == [WrongPassword()] * 2
    assert [run["asked"]["password"] == "a-guess" for run in program.runs("check")] == [True, False]

    program.first("check", "sys.exit(2)")
    for name in ("ada", "nobody"):
        with pytest.raises(Unavailable):
            bench.sign_in(name, "a-guess")


def test_a_forced_reset_loses_no_change_of_a_program_that_rewrites_one_file(bench, program):
    for n in range(7):
        program.add(f"sample-{n}")
    everyone = list(bench.services.accounts.walk())

    job = bench.start_job(*everyone)

    assert bench.summary(job).locked == 8
    assert PASSWORD not in {program.password(account.username) for account in everyone}


def test_attach_proves_sets_nothing_and_writes_a_config_that_works(program, tmp_path):
    program.add("grace", admin=True)

    shown, written = attach(tmp_path, "sample app/accounts", "ada")

    assert "2, 2 with an address, 1 with an admin's rights" in shown
    assert "took that password for 'ada', and refused a wrong one" in shown
    assert (written["accounts_url"], program.runs("set")) == (program.url, [])
    with closing(Bench(tmp_path, registration="closed", **written)) as bench:
        assert (bench.signs_in("ada"), bench.services.accounts.has_admins) == (True, True)


@pytest.mark.parametrize(
    ("command", "verb", "code", "said"),
    [
        ("missing", "list", "", "there is no program 'missing' on the PATH"),
        ("python3 accounts.py", "list", "", "put a command that has arguments into a script"),
        ("sample app/people.json", "list", "", "chmod"),
        ("sample app/accounts", "list", "print('Welcome')", "line 1 is not a whole JSON object"),
        ("sample app/accounts", "check", "sys.exit(0)", "exited with 0 for a wrong password"),
        ("sample app/accounts", "check", "print('Locked.'); sys.exit(1)", "refused that password .* Locked."),
    ],
)
def test_attach_names_what_is_wrong_and_writes_nothing(program, tmp_path, command, verb, code, said):
    program.first(verb, code)

    with pytest.raises(Problem, match=said):
        attach(tmp_path, command, "ada")

    assert not (tmp_path / "sparekey.yaml").exists()
