"""htpasswd and Dovecot's passwd-file, as people edit them."""

import codecs

import pytest
from passlib.hash import apr_md5_crypt, ldap_sha1

from sparekey.core.errors import Problem, Unavailable, WriteFailed
from sparekey.stores.protocol import Depth, NewPassword, Reason
from tests.rig.password_files import AttachedFile, cheap_hash
from tests.rig.service import NEW_PASSWORD, PASSWORD

pytestmark = pytest.mark.slow

HASH, OTHER = cheap_hash(), cheap_hash("another")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_reset_changes_the_hash_and_no_other_byte(tmp_path, ending):
    lines = ["# Staff", "", f"#ada:{OTHER}", f"  ada:{HASH} :Ada: the first", "a stray line", f"Ada:{OTHER}"]
    before = codecs.BOM_UTF8 + ending.join([f"first:{OTHER}", *lines]).encode() + ending.encode()
    before += b"Zo\xeb:" + OTHER.encode()
    file = AttachedFile(tmp_path, "htpasswd", before)

    shown = file.attach("--prove", "ada")
    assert (file.path.read_bytes(), list(tmp_path.glob("*.lock"))) == (before, [])
    file.reset_by_an_admins_link("ada", NEW_PASSWORD)

    assert file.path.read_bytes() == before.replace(HASH.encode(), file.hash_of("ada").encode()) != before
    assert [file.signs_in("ada", each) for each in (NEW_PASSWORD, PASSWORD)] == [True, False]
    assert "3 accounts, 3 without an address" in shown
    assert "byte-order mark" in shown
    assert "no accounts: 6, 8." in shown


def test_a_name_on_two_lines_is_locked_on_both_and_gets_both_hashes_back(tmp_path):
    file = AttachedFile(tmp_path, "htpasswd", before := f"ada:{HASH}\nbo:{HASH}\nada:{OTHER}\n")
    assert "more than once: 'ada'" in file.attach("--prove", "ada")

    with file.locked_out("ada"):
        assert file.path.read_text() == "ada:{0}\nbo:{1}\nada:{0}\n".format(file.hash_of("ada"), HASH)
        assert not file.signs_in("ada", PASSWORD)

    assert file.path.read_text() == before


@pytest.mark.parametrize(
    "stored", [f"!{HASH}", f"*{HASH}", "!", "*", "x", f"{{CRYPT}}!{HASH}", "::::::nopassword"]
)
def test_nothing_switches_a_disabled_account_on(tmp_path, stored):
    file = AttachedFile(tmp_path, "users", before := f"ada:{{CRYPT}}{HASH}\noff:{stored}\n")
    file.attach()

    with file.locked_out("ada", "off"):
        assert file.path.read_text().endswith(f"\noff:{stored}\n")
    with file.opened() as services, pytest.raises(WriteFailed, match="'off' cannot be changed"):
        services.accounts.set_password(services.accounts.by_name("off"), NewPassword(OTHER), Reason.ADMIN)

    assert not file.signs_in("off", PASSWORD)
    assert file.path.read_text() == before


def test_plaintext_stays_out_of_our_database_and_comes_back_with_an_undo(tmp_path):
    file = AttachedFile(tmp_path, "users", before := f"ada:{{PLAIN}}{PASSWORD}:1000:1000::/srv/mail\n")
    assert "must use PLAIN or LOGIN" in file.attach("--prove", "ada")

    with file.locked_out("ada"):
        assert not file.signs_in("ada", PASSWORD)
        assert not any(PASSWORD.encode() in each.read_bytes() for each in (tmp_path / "data").iterdir())

    assert file.path.read_text() == before


def test_the_strongest_hash_of_the_file_is_written_unless_a_preset_names_another(tmp_path):
    lines = [f"sha-{n}:{ldap_sha1.hash(PASSWORD)}\n" for n in range(3)] + [
        f"md5:{apr_md5_crypt.hash(PASSWORD)}"
    ]
    file = AttachedFile(tmp_path, "htpasswd", "".join(lines))

    assert "apr_md5_crypt (cost 1000) takes only 1,000 rounds" in file.attach("--prove", "sha-0")
    file.reset_by_an_admins_link("sha-0", NEW_PASSWORD)
    assert apr_md5_crypt.verify(NEW_PASSWORD, file.hash_of("sha-0"))

    assert "it may not read ours" in file.attach(preset={"hashes": [{"scheme": "bcrypt", "cost": 4}]})
    file.reset_by_an_admins_link("sha-1", NEW_PASSWORD)
    assert file.hash_of("sha-1").startswith("$2b$04$")


def test_attaching_again_follows_a_file_that_has_moved_on_to_a_stronger_hash(tmp_path):
    file = AttachedFile(tmp_path, "htpasswd", old := f"ada:{apr_md5_crypt.hash(PASSWORD)}\n")
    file.attach()

    file.path.write_text(f"{old}bo:{HASH}\n")
    assert "also holds bcrypt" in file.attach()
    file.path.write_text(f"bo:{HASH}\n")
    assert "Writes       bcrypt" in file.attach()


def test_an_address_is_read_only_from_where_the_preset_says(tmp_path):
    file = AttachedFile(tmp_path, "users", f"ada@mail.example:{HASH}:1000:1000:ada@example.com:/srv/mail\n")

    assert "1 without an address" in file.attach()
    assert "without an address" not in file.attach(preset={"fields": {"email": "comment"}})

    file.reset(NEW_PASSWORD, "ada@example.com")
    assert file.signs_in("ada@mail.example", NEW_PASSWORD)


def test_a_file_that_is_gone_is_an_outage_and_is_not_made_anew(tmp_path):
    file = AttachedFile(tmp_path, "htpasswd", f"ada:{HASH}\n")
    file.attach()

    with file.opened() as services:
        account = services.accounts.by_name("ada")
        file.path.unlink()
        with pytest.raises(Unavailable, match="No such file"):
            services.accounts.lock_out([account], OTHER)
        assert [each.status for each in services.accounts.diagnose(Depth.OUTAGE)] == ["failed"]

    assert not file.path.exists()


@pytest.mark.parametrize(
    ("content", "options", "told"),
    [
        ("ada:sample-secret\nbo:looksLikeDES2\n", [], "only plaintext"),
        ("ada:{PLAIN}sample-secret\n", [], "--kind htpasswd, or --kind dovecot"),
        ("ada:$7$101$" + "a1B2" * 4 + "$" + "a1B2" * 20, [], "hashes that Sparekey cannot write"),
        ("ada:realm:" + "0a" * 16, [], "an htdigest file"),
        (f"root:{HASH}:19000:0:99999:7:::\n", [], "the system's own accounts"),
        ("root:x:0:0:root:/root:/bin/sh\n", [], "the system's own accounts"),
        (f"ada:{HASH}\n".encode("utf-16"), [], "UTF-16"),
        ("# Nobody yet\n", [], "holds no accounts"),
        (b"\x89PNG\r\n\x1a\n\0\0", [], "holds no accounts"),
        (f"ada:{HASH}\n", ["--kind", "nginx"], "must be one of adguard-home, .*htpasswd"),
        (f"ada:{HASH}\n", ["--kind", "authelia"], "accounts under `users`"),
        (f"ada:{HASH}\n", ["--prove", "bo"], "has no account 'bo'"),
        (f"ada:{OTHER}\n", ["--prove", "ada"], "does not give the hash of 'ada'"),
        (f"ada:{HASH}\nbo:sample-secret\n", ["--prove", "bo"], "Prove on another"),
    ],
)
def test_what_cannot_be_attached_is_refused_with_its_cause(tmp_path, content, options, told):
    file = AttachedFile(tmp_path, "users", content)

    with pytest.raises(Problem, match=told) as refusal:
        file.attach(*options)

    assert "sample-secret" not in str(refusal.value)
    assert not file.config.exists()
