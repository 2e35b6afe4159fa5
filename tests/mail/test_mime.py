import email
import email.policy
import re
from email.header import decode_header, make_header

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparekey.core.addresses import BadAddress
from sparekey.core.errors import Problem
from sparekey.mail.mime import Composer
from sparekey.settings.branding import Logo

SENDER = "Site Name <no-reply@example.com>"
FIELDS = {
    "recipient": "ada@example.com",
    "subject": "Reset your password",
    "text": "Hello\n",
    "html": "<p>Hello</p>",
    "message_id": "abc.123",
    "date": 1_700_000_000.5,
    "language": "pt_BR",
}


def compose(composer=None, **fields):
    return (composer or Composer(SENDER)).compose(**FIELDS | fields)


def read(mail):
    message = email.message_from_bytes(mail.content, policy=email.policy.default)
    assert not any(part.defects for part in message.walk())
    return message


def body(message, kind):
    return message.get_body([kind]).get_content().replace("\r\n", "\n")


def test_a_mail_has_the_headers_that_inboxes_look_for():
    mail = compose(Composer(SENDER, reply_to="Help <help@example.com>"))

    assert (mail.sender, mail.recipient) == ("no-reply@example.com", "ada@example.com")
    assert dict(read(mail)) == {
        "From": SENDER,
        "Reply-To": "Help <help@example.com>",
        "To": "ada@example.com",
        "Subject": "Reset your password",
        "Date": "Tue, 14 Nov 2023 22:13:20 +0000",
        "Message-ID": "<abc.123@example.com>",
        "X-Sparekey-Delivery": "abc.123",
        "Content-Language": "pt-BR",
        "Auto-Submitted": "auto-generated",
        "X-Auto-Response-Suppress": "All",
        "MIME-Version": "1.0",
        "Content-Type": 'multipart/alternative; boundary="=_alternative"',
    }


AWKWARD = [
    "\r",
    "\n",
    "\r\n",
    " ",
    "\t",
    ".",
    "=",
    "\0",
    "x" * 74,
    "--=_alternative",
    "=?utf-8?q?a?=",
    "Bcc: e",
]
TEXT = st.lists(st.sampled_from(AWKWARD) | st.text(st.characters(codec="utf-8"))).map("".join)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(subject=TEXT, text=TEXT, html=TEXT)
def test_the_standard_library_reads_back_whatever_was_written(subject, text, html):
    mail = compose(subject=subject, text=text, html=html)

    message = read(mail)
    assert message.keys() == read(compose()).keys()
    assert message["Subject"].split() == re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", subject).split()
    assert body(message, "plain") == re.sub(r"\r\n?", "\n", text)
    assert body(message, "html") == re.sub(r"\r\n?", "\n", html)
    assert re.fullmatch(rb"(?:[\t -~]{0,78}\r\n)+", mail.content)


def test_a_long_link_survives_both_parts_whole():
    link = f"https://example.com/{'path.' * 300}?token=3D=_x&a=1"

    message = read(compose(text=f"a&b <i>\n{link}\n", html=f'<a href="{link}">{link}</a>'))

    assert link in body(message, "plain")
    assert body(message, "html").count(link) == 2


@pytest.mark.parametrize(
    "name", ["Acme, Inc.", 'The "Best" \\ Site', "a&b <i>", "Zoë's Café", "=?utf-8?q?a?="]
)
def test_a_site_name_stays_a_name(name):
    [sender] = read(compose(Composer(f"{name} <no-reply@example.com>")))["From"].addresses

    assert (sender.display_name, sender.addr_spec) == (name, "no-reply@example.com")


def test_a_long_site_name_is_folded():
    mail = compose(Composer(f"{'用户' * 200} <no-reply@example.com>"))

    header = email.message_from_bytes(mail.content)["From"]
    assert str(make_header(decode_header(header))).split() == ["用户" * 200, "<no-reply@example.com>"]
    assert max(map(len, mail.content.splitlines())) <= 76


def test_a_site_name_cannot_add_a_header():
    assert "Bcc" not in read(compose(Composer("Site\r\nBcc: eve@example.com <no-reply@example.com>")))


@pytest.mark.parametrize("sender", ["no-reply@localhost", "no-reply@corp.local"])
def test_a_bare_intranet_sender_will_do(sender):
    assert read(compose(Composer(sender)))["From"] == sender


@pytest.mark.parametrize("sender", ["", "Site", "Site <>", "a@example.com, b@example.com"])
def test_a_bad_sender_is_a_problem(sender):
    with pytest.raises(Problem, match=r"name@example\.com"):
        Composer(sender)


@pytest.mark.parametrize("recipient", ["a@example.com, e@example.com", "a@example.com\r\nBcc: e@example.com"])
def test_no_mail_has_a_second_recipient(recipient):
    with pytest.raises(BadAddress):
        compose(recipient=recipient)


@pytest.mark.parametrize("field", ["message_id", "language"])
def test_no_other_field_can_add_a_header(field):
    with pytest.raises(ValueError, match="cannot be a header"):
        compose(**{field: "en\r\nBcc: eve@example.com"})


@pytest.mark.parametrize(
    ("stored", "sent"),
    [("info@straße.example", "info@xn--strae-oqa.example"), ("用户@example.org", "用户@example.org")],
)
def test_an_international_address_is_the_same_in_envelope_and_header(stored, sent):
    mail = compose(recipient=stored)

    assert mail.recipient == sent
    assert f"\r\nTo: {sent}\r\n".encode() in mail.content


@pytest.mark.parametrize(
    ("start", "kind"), [(b"\x89PNG\r\n\x1a\n", "png"), (b"\xff\xd8\xff", "jpeg"), (b"GIF89a", "gif")]
)
def test_a_logo_travels_beside_the_html(start, kind):
    logo = start + bytes(range(256))

    message = read(compose(Composer(SENDER, logo=Logo(logo, f"image/{kind}"))))

    _, _, related, _, image = message.walk()
    assert related.get_content_type() == "multipart/related"
    assert (image.get_content_type(), image["Content-ID"]) == (f"image/{kind}", "<logo>")
    assert image.get_content() == logo
    assert (body(message, "plain"), body(message, "html")) == (FIELDS["text"], FIELDS["html"])
