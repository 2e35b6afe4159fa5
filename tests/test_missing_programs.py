"""A program that is half installed counts as missing."""

import pytest

from tests.rig import dovecot, programs


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Puts a script into a folder that is all of PATH."""
    monkeypatch.setenv("PATH", str(tmp_path))
    programs.program.cache_clear()

    def write(name, text):
        (tmp_path / name).write_text(f"#!{text}\n")
        (tmp_path / name).chmod(0o755)

    yield write
    programs.program.cache_clear()


@pytest.mark.parametrize("text", ["/bin/sh\nexit 1", "/usr/bin/env sample-node", "/sample/node"])
def test_a_launcher_without_its_program_is_passed_over(script, tmp_path, text):
    script("sample-launcher", text)
    script("sample-program", "/bin/sh")

    assert programs.working("sample-launcher") is None
    assert programs.working("sample-launcher", "sample-program") == str(tmp_path / "sample-program")


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_dovecot_without_imap_skips_but_fails_in_ci(script, tmp_path, monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    script("dovecot", "/bin/sh")
    script("doveconf", f"/bin/sh\necho {tmp_path}")

    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="dovecot-imapd") as raised:
        dovecot.imap_server()

    assert raised.type is outcome
