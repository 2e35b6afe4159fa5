"""Anyone can mail the bounce mailbox, so no mail may cost much to read, or make the reader fail."""

import base64

import pytest

from sparekey.core.dsn import MAX_BYTES, MAX_REASON_LENGTH, Bounce, read_bounce
from tests.rig.fuzzing import memory_cap, mutations, time_cap

ID = "0123456789abcdef" * 2
OURS = f"Message-ID: <{ID}@example.com>\n".encode()
EXIM = b"X-Failed-Recipients: sample@example.com\n" + OURS
FAILED = b"Final-Recipient: rfc822; sample@example.com\nAction: failed\nDiagnostic-Code: smtp; 550 Nobody\n\n"


def report(status=FAILED, returned=b"Content-Type: message/rfc822\n\n" + OURS + b"\nHello\n", words=b"Sorry"):
    return (
        b'Content-Type: multipart/report; boundary="cut"\n\n--cut\n\n%b\n'
        b"--cut\nContent-Type: message/delivery-status\n\nReporting-MTA: dns; relay.example\n\n%b"
        b"--cut\n%b--cut--\n" % (words, status, returned)
    )


def nested(depth, boundary=b""):
    level = b'Content-Type: multipart/mixed; boundary="%b%d"\n\n--%b%d\n'
    return b"".join(level % (boundary, n, boundary, n) for n in range(depth))


HOSTILE = {
    "long subject": EXIM + b"Subject: " + b"a-" * 100_000,
    "long reason": report(FAILED.replace(b"Nobody", b"a-" * 400_000)),
    "nested parts": EXIM + nested(300) + b"\n" * MAX_BYTES,
    "lines in nested parts": EXIM + nested(30) + b"--\n" * MAX_BYTES,
    "long boundaries": EXIM + nested(300, b"(" * 1900),
    "nested mails": EXIM + b"Content-Type: message/rfc822\n\n" * 30_000,
    "nested reports": b"Content-Type: message/delivery-status\n\n" * 14 + b"a" * MAX_BYTES,
    "parameters": EXIM + b"Content-Type: multipart/mixed" + b";" * 200_000,
    "quoted parameters": EXIM + b'Content-Type: multipart/mixed; a="' + b";" * 200_000,
    "slow charset": EXIM + b"Content-Type: multipart/mixed; boundary*=punycode''" + b"z" * 500_000,
    "bad charset": EXIM + b"Content-Type: multipart/mixed; boundary*=idna''%ff\n\n",
    "mixed continuations": EXIM + b"Content-Type: multipart/mixed; boundary*=a; boundary*0=b\n\n",
    "many parts": report(words=b"\n--cut\n" * 150_000),
    "many recipients": report(b"Action: delayed\n\n" * 60_000),
    "many headers": EXIM + b"a:\n" * 300_000,
    "many ids": EXIM + b"\n" + b"Message-ID: \n \n" * 70_000,
}


@pytest.mark.parametrize("kind", HOSTILE)
def test_a_hostile_mail_is_read_quickly(kind):
    with time_cap(2):
        read_bounce(HOSTILE[kind])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nested parts", "nested reports", "many parts"])
def test_a_hostile_mail_is_read_in_little_memory(kind):
    with memory_cap(100):
        read_bounce(HOSTILE[kind])


@pytest.mark.parametrize(
    "data",
    [
        report(),
        report().replace(b"\n", b"\r\n"),
        report(FAILED * 200),
        report(words=b"A long explanation.\n" * 3000),
        report(returned=b"Content-Type: message/rfc822\n\n" + OURS + nested(300)),
        report(returned=b"Content-Transfer-Encoding: base64\n\n" + base64.encodebytes(OURS)),
    ],
    ids=["plain", "CRLF", "many recipients", "long words", "deep original", "encoded original"],
)
def test_the_limits_lose_no_real_report(data):
    assert read_bounce(data) == Bounce([ID], "550 Nobody")


def test_no_mangled_report_is_slow_or_gives_a_reason_that_cannot_be_stored():
    samples = [
        report(),
        EXIM + b"Subject: Failed https://example.com/reset/a\n\nHello\n",
        nested(3) + report(),
    ]
    pieces = [
        b"\n",
        b"\r",
        b"\n ",
        b" ",
        b";",
        b'"',
        b"a-",
        b"*=",
        b"*0*=",
        b"'",
        b"%",
        b"\0",
        b"\xff",
        b"=?",
    ]
    pieces += [b"\n--cut\n", b"Content-Type: message/rfc822\n\n", b"Content-Transfer-Encoding: uue\n"]
    found = 0
    for data in mutations(samples, pieces, count=80, size=200_000):
        with time_cap(2):
            bounce = read_bounce(data)
        if bounce:
            found += 1
            assert bounce.reason.isprintable()
            assert len(bounce.reason) <= MAX_REASON_LENGTH
    assert found > 10
