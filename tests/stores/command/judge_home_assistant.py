"""The example for Home Assistant, judged by the real app's login while it keeps running.

Home Assistant takes 600 MB and its own Python, so this runs only when it is named:

    uv run --dev pytest -n0 tests/stores/command/judge_home_assistant.py
"""

import json
import subprocess

import httpx
import pytest

from sparekey.core.errors import Problem
from sparekey.flows.outcomes import Changed
from tests.rig.example_programs import AWKWARD, attached, install
from tests.rig.inbox import free_port
from tests.rig.programs import environment, program
from tests.rig.real_apps import SCRIPTS
from tests.rig.service import PASSWORD

pytestmark = pytest.mark.timeout(900)  # The first run installs it.


@pytest.fixture(scope="module")
def home_assistant(tmp_path_factory):
    """Its URL, and a token for each of its users."""
    python = program("python3.14", "python3.14", "python=3.14")
    python = environment("home-assistant", SCRIPTS / "home_assistant.txt", python) / "python"
    folder, port = tmp_path_factory.mktemp("home-assistant"), free_port()
    command = [python, SCRIPTS / "home_assistant.py", folder, str(port), PASSWORD]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield f"http://127.0.0.1:{port}", json.loads(process.stdout.readline())
        finally:
            process.kill()


def sign_in(url, username, password):
    """Signs in as the frontend does. Returns "token", or else the form at which it stopped."""
    with httpx.Client(base_url=url, trust_env=False, timeout=30) as http:
        client = {"client_id": f"{url}/"}
        begin = {"handler": ["homeassistant", None], "redirect_uri": f"{url}/", **client}
        path = f"/auth/login_flow/{http.post('/auth/login_flow', json=begin).json()['flow_id']}"
        step = http.post(path, json={"username": username, "password": password, **client}).json()
        if step["type"] != "create_entry":
            return step["step_id"]
        grant = {"grant_type": "authorization_code", "code": step["result"], **client}
        return http.post("/auth/token", data=grant).json()["access_token"] and "token"


def test_home_assistant_takes_the_new_password_and_refuses_the_old(home_assistant, tmp_path):
    url, tokens = home_assistant
    example = install(
        "home_assistant", tmp_path, url=url, token=tokens["owner"], emails={"ada": "ada@example.com"}
    )

    with attached(example, "ada") as bench:
        ada, grace, owner = bench.services.accounts.walk()
        token = bench.mailed_token(ada)
        assert "at most 72 bytes" in bench.confirm(token, AWKWARD * 3).message
        assert bench.confirm(token, AWKWARD) == Changed()
        assert [sign_in(url, "ada", each) for each in (AWKWARD, PASSWORD)] == ["token", "init"]
        assert [bench.signs_in(name, AWKWARD) for name in ("ada", "owner", "nobody")] == [True, False, False]

        assert bench.confirm(bench.mailed_token(grace), AWKWARD) == Changed()
        assert [sign_in(url, grace.username, each) for each in (AWKWARD, PASSWORD)] == ["mfa", "init"]

        assert bench.summary(bench.start_job(owner, ada)).locked == 2
        assert [sign_in(url, "owner", PASSWORD), sign_in(url, "ada", AWKWARD)] == ["init", "init"]
        assert bench.confirm(bench.tokens()["ada"], PASSWORD) == Changed()


@pytest.mark.parametrize(("holder", "said"), [("ada", "not the owner's"), ("nobody", "refused the token")])
def test_attach_names_a_token_that_will_not_do(home_assistant, tmp_path, holder, said):
    url, tokens = home_assistant
    example = install("home_assistant", tmp_path, url=url, token=tokens.get(holder, "sample-token"))

    with pytest.raises(Problem, match=said), attached(example, "ada"):
        pass
