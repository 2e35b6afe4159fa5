"""TLS, failover, restarts and referrals, against real servers."""

import signal
import socket
import ssl

import pytest
import trustme

from sparekey.core.errors import Problem, Unavailable
from sparekey.stores.protocol import Depth, NewPassword, Reason
from tests.rig.directories import SUFFIX
from tests.rig.inbox import free_port
from tests.rig.service import NEW_PASSWORD, PASSWORD
from tests.rig.slapd import Slapd

pytestmark = pytest.mark.slow


def plain_url(directory, end=""):
    return f"ldap://{directory.host}:{directory.port}/{directory.base}{end}"


def on_both(*directories):
    """Gives the servers the same person, as replicas would have, and returns the settings for them all."""
    entry = directories[0].ldif_of("ada", entryUUID="11111111-2222-3333-4444-555555555555")
    for each in directories:
        each.run("ldapadd", "-e", "relax", input=entry)
    hosts = ",".join(f"{each.host}:{each.tls_port}" for each in directories)
    trusted = directories[0].folder / "both.pem"
    trusted.write_text("".join(each.ca_file.read_text() for each in directories))
    return {"accounts_url": f"ldaps://{hosts}/{directories[0].base}", "accounts_ca_file": trusted}


def test_ldap_urls_use_starttls(directory, store_of):
    store, name = store_of(directory, accounts_url=plain_url(directory)), directory.person()

    store.set_password(store.by_name(name), NewPassword(NEW_PASSWORD), Reason.RESET)

    assert store.directory.servers.run(lambda connection: connection.is_encrypted)
    assert directory.takes(name, NEW_PASSWORD)


@pytest.mark.parametrize("scheme", ["ldaps", "ldap"])
def test_a_certificate_of_another_authority_or_for_another_name_is_refused(own, store_of, scheme):
    slapd = own(Slapd(logs=True))
    url = slapd.url if scheme == "ldaps" else plain_url(slapd)
    trustme.CA().cert_pem.write_to_path(other := slapd.folder / "other.pem")

    for ca_file in (None, other):
        with pytest.raises(Unavailable, match=r"not trusted.*ACCOUNTS_CA_FILE"):
            store_of(slapd, accounts_url=url, accounts_ca_file=ca_file).count()
    slapd.stop()
    slapd.certify("another.example.test")
    slapd.start()
    with pytest.raises(Unavailable, match=r"not trusted: IP address mismatch"):
        store_of(slapd, accounts_url=url).count()

    assert "ACCEPT" in slapd.log
    assert "BIND" not in slapd.log


def test_only_loopback_goes_without_tls(own, store_of, monkeypatch):
    slapd = own(Slapd(tls=False, policy=False))
    store, name = store_of(slapd), slapd.person()
    store.set_password(store.by_name(name), NewPassword(NEW_PASSWORD), Reason.RESET)
    assert slapd.takes(name, NEW_PASSWORD)

    monkeypatch.setattr("sparekey.stores.ldap.url.is_loopback", lambda host: False)

    with pytest.raises(Unavailable, match="refuses StartTLS"):
        store_of(slapd).count()


def test_a_ca_file_is_read_however_it_was_saved(slapd, store_of, tmp_path):
    pem, name = slapd.ca_file.read_text(), slapd.person()
    forms = [
        f"# Our CA – root\r\n{pem}".replace("\n", "\r\n").encode(each) for each in ("utf-8-sig", "utf-16")
    ]

    for raw in (*forms, ssl.PEM_cert_to_DER_cert(pem)):
        (tmp_path / "ca").write_bytes(raw)
        assert store_of(slapd, accounts_ca_file=tmp_path / "ca").by_name(name)
    for raw in (b"", b"no certificate", pem[:200].encode()):
        (tmp_path / "ca").write_bytes(raw)
        with pytest.raises(Problem, match="must hold certificates"):
            store_of(slapd, accounts_ca_file=tmp_path / "ca")


def test_a_restart_goes_unnoticed_and_an_outage_is_named(own, store_of):
    slapd = own(Slapd())
    store, name = store_of(slapd, accounts_kind=None), slapd.person()
    account = store.by_name(name)

    slapd.stop()
    slapd.start()
    assert store.set_password(account, NewPassword(NEW_PASSWORD), Reason.RESET).id == account.id

    slapd.stop()
    for who in (account, None):
        with pytest.raises(Unavailable):
            store.check_password(who, NEW_PASSWORD)
    (found,) = store.diagnose(Depth.OUTAGE)
    assert found[1:] == ("failed", f"The directory at {slapd.server} does not answer (Connection refused).")


@pytest.mark.parametrize("how", ["stopped", "frozen"])
def test_the_next_server_takes_over(own, store_of, how, monkeypatch):
    monkeypatch.setattr("sparekey.stores.ldap.client.ANSWER_SECONDS", 3)
    first, second = own(Slapd()), own(Slapd())
    store = store_of(first, **on_both(first, second))
    account = store.by_name("ada")

    if how == "stopped":
        first.stop()
    else:
        first.process.send_signal(signal.SIGSTOP)
    try:
        store.set_password(account, NewPassword(NEW_PASSWORD), Reason.RESET)
        assert store.check_password(account, NEW_PASSWORD)
        assert store.diagnose(Depth.OUTAGE) == []
        (warning,) = store.diagnose(Depth.SETUP)
    finally:
        first.process.send_signal(signal.SIGCONT)

    assert (warning.status, first.server in warning.detail) == ("warning", True)
    assert second.takes("ada", NEW_PASSWORD)


def test_a_referral_is_never_followed_but_a_listed_server_takes_the_write(own, store_of):
    with socket.create_server(("127.0.0.1", 0)) as elsewhere:
        elsewhere.setblocking(False)
        target = f"ldap://127.0.0.1:{elsewhere.getsockname()[1]}"
        replica, provider = own(Slapd()), own(Slapd())
        both = on_both(replica, provider)
        replica.add(
            f"ou=far,{replica.base}", objectClass=["referral", "extensibleObject"], ref=f"{target}/{SUFFIX}"
        )
        replica.stop()
        with (replica.folder / "slapd.conf").open("a") as config:
            config.write(f'updatedn "cn=replicator,{SUFFIX}"\nupdateref {target}\n')
        replica.start()
        alone = store_of(replica)

        with pytest.raises(Unavailable, match="refers to another server"):
            alone.set_password(*alone.walk(), NewPassword(NEW_PASSWORD), Reason.RESET)
        store_of(replica, **both).set_password(*alone.walk(), NewPassword(NEW_PASSWORD), Reason.RESET)

        with pytest.raises(BlockingIOError):
            elsewhere.accept()
    assert (replica.takes("ada", PASSWORD), provider.takes("ada", NEW_PASSWORD)) == (True, True)


def test_a_wrong_password_of_the_service_account_is_not_sent_again_and_again(own, store_of, monkeypatch):
    monkeypatch.setattr("sparekey.stores.ldap.servers.REFUSED_SECONDS", 3600)
    slapd = own(Slapd())
    store = store_of(slapd, accounts_password="a-mistyped-secret")

    found = {each.detail for _ in range(10) for each in store.diagnose(Depth.OUTAGE)}

    assert ["ACCOUNTS_PASSWORD" in each and "mistyped" not in each for each in found] == [True]
    assert store_of(slapd).count() == 0


def test_a_port_of_the_wrong_kind_is_named(slapd, store_of):
    for url, said in (
        (f"ldaps://{slapd.host}:{slapd.port}", "ldaps:// or ldap://"),
        (f"ldap://{slapd.host}:{slapd.tls_port}", "ldaps:// or ldap://"),
        (f"ldap://{slapd.host}:{free_port()}", "Connection refused"),
    ):
        with pytest.raises(Unavailable, match=said):
            store_of(slapd, accounts_url=f"{url}/{SUFFIX}").count()
