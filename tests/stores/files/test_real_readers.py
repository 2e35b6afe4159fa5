"""Real nginx, Apache's htpasswd, Radicale and Dovecot judge what a reset writes."""

import subprocess

import pytest

from sparekey.flows.outcomes import Changed
from tests.rig.dovecot import Dovecot
from tests.rig.password_files import AttachedFile, htpasswd, nginx, radicale
from tests.rig.programs import program
from tests.rig.service import PASSWORD
from tests.rig.waiting import wait_until

pytestmark = pytest.mark.slow

NEW = "pâte: à $choux \\ 密码"


def made_by_htpasswd(folder, flag):
    file = AttachedFile(folder, ".htpasswd", "# Sample accounts\n")
    assert all(htpasswd(flag, file.path, name) for name in ("ada", "Zoë"))
    return file


def by_doveadm(scheme):
    program("dovecot", "dovecot-imapd")
    command = ["doveadm", "-O", "pw", "-s", scheme, "-p", PASSWORD]
    return subprocess.check_output(command, text=True).strip()


@pytest.mark.parametrize(
    ("flag", "start", "is_weak"),
    [
        ("-B", "$2y$05$", True),
        ("-BC10", "$2y$10$", False),
        ("-m", "$apr1$", True),
        ("-2", "$5$", True),
        ("-5", "$6$", True),
        ("-s", "{SHA}", True),
        ("-d", "$6$", True),
    ],
)
def test_nginx_and_apache_take_a_reset_a_lockout_and_its_undo_in_each_hash(tmp_path, flag, start, is_weak):
    file = made_by_htpasswd(tmp_path, flag)

    def takers(name, password):
        return [accepts(name, password), htpasswd("-v", file.path, name, password=password)]

    assert ("Weak hash" in file.attach("--prove", "ada")) == is_weak
    with nginx(file.path, tmp_path) as accepts:
        assert isinstance(file.reset_by_an_admins_link("ada", NEW), Changed)
        assert file.hash_of("ada").startswith(start)
        assert takers("ada", NEW) + takers("Zoë", PASSWORD) == [True] * 4
        assert takers("ada", PASSWORD) == [False] * 2

        before = file.path.read_bytes()
        with file.locked_out("ada", "Zoë"):
            assert takers("ada", NEW) + takers("Zoë", PASSWORD) == [False] * 4
        assert file.path.read_bytes() == before


@pytest.mark.parametrize(("flag", "encryption"), [("-m", "md5"), ("-B", "autodetect"), ("-5", "autodetect")])
def test_radicale_takes_the_new_password_without_a_restart(tmp_path, flag, encryption):
    file = made_by_htpasswd(tmp_path, flag)
    file.attach()

    with radicale(file.path, tmp_path, encryption) as accepts:
        assert accepts("ada", PASSWORD)
        file.reset_by_an_admins_link("ada", NEW)
        assert [accepts("ada", NEW), accepts("ada", PASSWORD)] == [True, False]


def test_dovecot_takes_a_reset_in_each_of_its_usual_schemes(tmp_path):
    kept = ["SHA512-CRYPT", "SHA256-CRYPT", "BLF-CRYPT", "MD5-CRYPT", "CRYPT", "ARGON2ID", "ARGON2I"]
    kept += ["SSHA", "SSHA256", "SSHA512", "SHA256", "SHA512"]
    only_checked = ["PLAIN", "PLAIN-MD5", "SHA1", "SHA256.HEX", "SMD5", "DES-CRYPT"]
    schemes = [*kept, *only_checked, "CRAM-MD5"]
    changed = ""
    for number, scheme in enumerate(schemes):
        (folder := tmp_path / scheme).mkdir()
        file = AttachedFile(folder, "users", f"u{number}:{by_doveadm(scheme)}:1000:1000::/srv/mail::\n")
        assert "Dovecot" in file.attach(*["--prove", f"u{number}"] * (scheme != "CRAM-MD5"))
        file.reset_by_an_admins_link(f"u{number}", NEW)
        assert file.hash_of(f"u{number}").startswith(f"{{{scheme if scheme in kept else 'BLF-CRYPT'}}}")
        changed += file.path.read_text()

    with Dovecot(changed.encode()) as dovecot:
        assert [each for n, each in enumerate(schemes) if not dovecot.accepts(f"u{n}", NEW)] == []


def test_dovecot_sees_each_change_of_a_file_that_only_its_user_may_read(tmp_path):
    stored = by_doveadm("SHA512-CRYPT")
    lines = f"ada@example.com:{stored}::::::userdb_quota_rule=*:bytes=1G\n"
    lines += f"bo@example.com:{stored}::::::nologin=n\n"
    with Dovecot(lines.encode()) as dovecot:
        file = AttachedFile(tmp_path, dovecot.passwd_file)
        assert "2 accounts, 1 disabled" in file.attach()
        assert not dovecot.accepts("bo@example.com", PASSWORD)

        with file.locked_out("ada@example.com"):
            wait_until(lambda: not dovecot.accepts("ada@example.com", PASSWORD))
        wait_until(lambda: dovecot.accepts("ada@example.com", PASSWORD))

        file.reset_by_an_admins_link("ada@example.com", NEW)
        wait_until(lambda: dovecot.accepts("ada@example.com", NEW))
        assert not dovecot.accepts("ada@example.com", PASSWORD)


def test_a_mailed_link_changes_the_password_that_nginx_takes(install, inbox):
    service, name = install(smtp_url=inbox.url), "ada@htpasswd.example.com"
    file = AttachedFile(service.folder, "htpasswd", "")
    assert htpasswd("-B", file.path, name)
    file.attach(preset={"fields": {"email": "username"}})
    service.start("--config", file.config)

    with nginx(file.path, service.folder) as accepts:
        service.request_reset(name)
        assert service.choose_password(inbox.wait_for(name).link, NEW).status_code == 200
        assert [accepts(name, NEW), accepts(name, PASSWORD)] == [True, False]
