import hashlib

import pytest

from sparekey.core.errors import Unavailable
from sparekey.passwords.policy import Policy
from tests.rig.receiver import Receiver
from tests.rig.service import NEW_PASSWORD, PASSWORD


def broken_rule(password, max_bytes=None, **chosen):
    refused = Policy(**{"min_length": 8, **chosen}, max_bytes=max_bytes).check(password)
    return refused and refused.rule


def sha1(password):
    return hashlib.sha1(password.encode()).hexdigest().upper()


@pytest.mark.parametrize(
    ("password", "rule"),
    [
        ("", "string_too_short"),
        ("qzjxkvw", "string_too_short"),
        ("e\N{COMBINING ACUTE ACCENT}" * 7, "string_too_short"),
        ("qzjxkvwp", None),
        ("\N{KEY}" * 1024, None),
        ("q" * 1025, "string_too_long"),
        ("PassWord1", "password_common"),
        ("my password is long", None),
        (" spaces and\ta tab ", None),
        ("a line\nbreak", "password_control"),
        ("a zero\0byte", "password_control"),
        ("a lone \ud800 half", "password_control"),
    ],
    ids=lambda item: ascii(item)[:24],
)
def test_the_default_policy(password, rule):
    assert broken_rule(password) == rule


def test_rpodders_policy_takes_two_settings():
    assert broken_rule("1234", min_length=4) == "password_common"
    assert broken_rule("1234", min_length=4, blocks_common=False) is None


def test_a_refusal_names_the_limit():
    assert "at least 12 characters" in Policy(min_length=12).check("short").message


def test_a_password_that_the_apps_hash_would_cut_is_refused():
    assert [broken_rule("é" * count, max_bytes=72) for count in (36, 37)] == [None, "string_too_long"]
    assert broken_rule("a lone \ud800 half", max_bytes=72) == "password_control"


def test_a_breached_password_is_refused_and_only_five_digits_leave():
    listed = f"{'0' * 35}:3\r\n{sha1(PASSWORD)[5:].lower()}:12\r\n{sha1(NEW_PASSWORD)[5:]}:0".encode()
    with Receiver(lambda call: (200, listed)) as server:
        url = f"{server.url}/range"

        assert broken_rule(PASSWORD, breach_check_url=url) == "password_breached"
        assert broken_rule(NEW_PASSWORD, breach_check_url=url) is None

    assert [call.path for call in server.calls] == [f"/range/{sha1(p)[:5]}" for p in (PASSWORD, NEW_PASSWORD)]
    assert server.calls[0].headers["add-padding"] == "true"


def test_an_empty_range_is_an_answer_from_a_server_that_knows_the_commonest_password():
    known = b"1E4C9B93F3F0682250B6CF8331B7EE68FD8:1"
    with Receiver(lambda call: (200, known if call.path.endswith("5BAA6") else b"")) as server:
        assert broken_rule(PASSWORD, breach_check_url=server.url, breach_check_required=True) is None


@pytest.mark.parametrize("reply", [(503, b""), (302, b""), (200, b"<html>Sign in to the proxy</html>"), None])
def test_a_check_that_fails_lets_the_password_pass_unless_it_is_required(reply):
    def check(url):
        assert broken_rule(PASSWORD, breach_check_url=url) is None
        with pytest.raises(Unavailable):
            broken_rule(PASSWORD, breach_check_url=url, breach_check_required=True)

    with Receiver(lambda call: reply) as server:
        if reply:
            check(server.url)
    if not reply:
        check(server.url)
