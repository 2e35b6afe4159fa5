"""The example for Prosody, judged by signing in to the real server while it keeps running."""

import pytest

from sparekey.core.errors import Unavailable
from sparekey.flows.outcomes import Changed
from tests.rig.example_programs import AWKWARD, attached, install
from tests.rig.prosody import HOST, Prosody
from tests.rig.service import PASSWORD

pytestmark = pytest.mark.slow

ADA, GRACE = f"ada@{HOST}", f"grâce@{HOST}"


def test_prosody_takes_the_new_password_refuses_the_old_and_disconnects_its_clients(tmp_path_factory):
    prosody = Prosody(tmp_path_factory.mktemp("prosody"))
    emails = {ADA: "ada@example.com", GRACE: "grace@example.com"}
    program = install(
        "prosody", tmp_path_factory.mktemp("example"), socket=str(prosody.socket), emails=emails
    )
    for user in ("ada", "grâce"):
        prosody.add(user, PASSWORD)

    with prosody, attached(program, ADA) as bench, prosody.sign_in("ada", PASSWORD) as client:
        ada, grace = bench.services.accounts.walk()
        token = bench.mailed_token(ada)
        assert "XMPP does not allow" in bench.confirm(token, "tall-river-\ue000-42").message
        assert bench.confirm(token, AWKWARD) == Changed()

        assert [prosody.takes("ada", each) for each in (AWKWARD, PASSWORD)] == [True, False]
        assert b"Password changed" in b"".join(iter(lambda: client.recv(65536), b""))
        assert [bench.signs_in(name, AWKWARD) for name in (ADA, GRACE, "nobody")] == [True, False, False]

        assert prosody.takes("grâce", PASSWORD)
        assert bench.summary(bench.start_job(grace)).locked == 1
        assert not prosody.takes("grâce", PASSWORD)

    with pytest.raises(Unavailable, match="list` exited with 2"):
        bench.services.accounts.by_id(ADA)
    log = (prosody.folder / "prosody.log").read_text()
    assert ("密码" in log, "\\112\\195\\162" in log) == (False, False)
