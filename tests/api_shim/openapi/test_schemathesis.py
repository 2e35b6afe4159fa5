"""Requests generated from the OpenAPI document meet no 500, and get answers that it describes."""

import os
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.rig.service import ADMIN_KEY, Service

pytestmark = pytest.mark.slow

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
ADMIN_PATHS = "^/(admin|api/admin|metrics)"


@pytest.fixture(scope="module")
def own_service(tmp_path_factory, inbox):
    chosen = {"smtp_url": inbox.url, "registration": "invite", "argon2_memory_kib": 1024}
    with closing(Service(tmp_path_factory.mktemp("fuzzed"), **chosen)) as service:
        service.account("sample-user", email="sample@example.com")  # the document's example
        yield service.start()


def fuzz(service, *options):
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
    command += [
        "--url",
        service.url,
        "--checks",
        CHECKS,
        "--max-redirects",
        "0",
        "--seed",
        "1",
        "--no-shrink",
    ]
    command += ["--generation-database", "none", "--suppress-health-check", "all", "--no-color", *options]
    command += ["--exclude-operation-id", "report_bounce"]  # It cannot write message/rfc822.
    direct = os.environ | {"NO_PROXY": "*", "no_proxy": "*"}
    return subprocess.run(command, cwd=service.folder, env=direct, text=True, capture_output=True)


@pytest.mark.parametrize(
    "who",
    [[], ["--header", f"X-API-Key: {ADMIN_KEY}", "--include-path-regex", ADMIN_PATHS]],
    ids=["anonymous", "admin"],
)
def test_every_answer_is_one_that_the_document_describes(own_service, who):
    done = fuzz(own_service, "--phases", "examples,fuzzing", "--max-examples", "10", *who)

    assert done.returncode == 0, done.stdout + done.stderr
    assert int(re.search(r"(\d+) generated", done.stdout)[1]) > 100
    assert "Traceback" not in own_service.output
