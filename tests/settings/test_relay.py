import pytest
import trustme

from sparekey.settings.relay import OAuthClient, Relay, Tls

OAUTH = OAuthClient("https://login.example/token", "client", "hunter2", "hunter2", None)


@pytest.mark.parametrize(
    ("url", "address", "tls"),
    [
        ("smtp://mail.example", "mail.example:587", Tls.STARTTLS),
        ("smtp://localhost.example:25", "localhost.example:25", Tls.STARTTLS),
        ("smtp://127.0.0.1.example", "127.0.0.1.example:587", Tls.STARTTLS),
        ("smtp://mail.example?tls=off", "mail.example:25", Tls.OFF),
        ("smtps://mail.example/", "mail.example:465", Tls.IMPLICIT),
        ("smtp://localhost", "localhost:25", Tls.OFF),
        ("smtp://[::1]:2525", "[::1]:2525", Tls.OFF),
        ("smtp://127.0.0.1:2525?tls=starttls", "127.0.0.1:2525", Tls.STARTTLS),
    ],
)
def test_tls_is_demanded_except_on_loopback_or_when_turned_off(url, address, tls):
    relay = Relay.from_url(url)

    assert (str(relay), relay.tls) == (address, tls)


def test_a_ca_file_turns_tls_on_for_loopback(tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")

    assert Relay.from_url("smtp://localhost", ca_file=tmp_path / "ca.pem").tls is Tls.STARTTLS


def test_an_unreadable_ca_file_stops_start_up(tmp_path):
    (tmp_path / "junk.pem").write_text("junk")

    for name in ("junk.pem", "missing.pem"):
        with pytest.raises(ValueError, match=name):
            Relay.from_url("smtp://mail.example", ca_file=tmp_path / name)


@pytest.mark.parametrize(
    ("url", "reason"),
    [
        ("me:hunter2@mail.example", "smtp://"),
        ("smtp://me:hunter2", "port"),
        ("smtp://me:hunter2/x@mail.example", "Percent-encode"),
        ("smtp://me:1/hunter2@mail.example", "Percent-encode"),
        ("smtp://me:1?hunter2@mail.example", "Percent-encode"),
        ("smtp://me:1#hunter2@mail.example", "Percent-encode"),
        ("smtp://me:[hunter2@mail.example", "Percent-encode"),
        ("smtp://me:hunter2%ff@mail.example", "UTF-8"),
        ("smtp://me:hunter2@", "host"),
        ("smtp://me:hunter2@mail..example", "host"),
        ("smtp://me:hunter2@mail.example:0", "port"),
        ("smtp://me:hunter2@mail.example?tls=maybe", "options"),
        ("smtps://me:hunter2@mail.example?tls=off", "options"),
        ("smtp://hunter2@mail.example", "both"),
    ],
)
def test_a_bad_url_gets_a_reason_without_the_password(url, reason):
    with pytest.raises(ValueError, match=reason) as error:
        Relay.from_url(url)

    assert "hunter2" not in str(error.value)


def test_no_secret_is_printed():
    assert "hunter2" not in repr(Relay.from_url("smtp://me:hunter2@mail.example"))
    assert "hunter2" not in repr(Relay.from_url("smtp://me@mail.example", oauth=OAUTH))


@pytest.mark.parametrize("url", ["smtp://mail.example", "smtp://me:secret@mail.example"])
def test_oauth_needs_a_mailbox_and_no_password(url):
    with pytest.raises(ValueError, match="mailbox"):
        Relay.from_url(url, oauth=OAUTH)


@pytest.mark.parametrize("url", ["http://login.example/token", "ftp://localhost/token", "token"])
def test_a_token_endpoint_needs_https(url):
    with pytest.raises(ValueError, match="token URL"):
        OAuthClient(url, "client", "secret", None, None)


@pytest.mark.parametrize(("name", "sent"), [("127.0.0.1", "[127.0.0.1]"), ("::1", "[IPv6:::1]")])
def test_an_ip_address_greets_as_a_literal(name, sent):
    assert Relay.from_url("smtp://localhost", helo_name=name).helo_name == sent
