import base64
import subprocess

import dkim
import pytest
from cryptography.hazmat.primitives.asymmetric import ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat

from sparekey.core.delivery_kinds import DeliveryKind
from sparekey.core.errors import Problem
from sparekey.mail.dkim import Signer
from sparekey.mail.mime import Composer
from sparekey.mail.renderer import Renderer, TemplateContext
from sparekey.operations.doctor import examine
from sparekey.settings import Settings

RSA = rsa.generate_private_key(65537, 2048)
RSA_PUBLIC = RSA.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
RSA_RECORD = b"v=DKIM1; k=rsa; p=" + base64.b64encode(RSA_PUBLIC)
ED = ed25519.Ed25519PrivateKey.generate()
ED_RECORD = b"v=DKIM1; k=ed25519; p=" + base64.b64encode(ED.public_key().public_bytes_raw())


def pem(key, form=PrivateFormat.PKCS8):
    return key.private_bytes(Encoding.PEM, form, NoEncryption())


def signed(key):
    composer = Composer("Zoë <no-reply@example.com>", dkim=Signer("example.com", "mail", key))
    return composer.compose(
        recipient="用户@example.org",
        subject="Zurücksetzen " * 10,
        text="Hello\n.\n",
        html="<p>Hello</p>",
        message_id="abc",
        date=1_700_000_000,
        language="de",
    ).content


def verifies(content, record):
    return dkim.verify(content, dnsfunc=lambda name, timeout: {b"mail._domainkey.example.com.": record}[name])


KEYS = {
    "rsa": (pem(RSA), RSA_RECORD),
    "rsa-pkcs1": (pem(RSA, PrivateFormat.TraditionalOpenSSL), RSA_RECORD),
    "rsa-saved-on-windows": (pem(RSA).replace(b"\n", b"\r\n"), RSA_RECORD),
    "ed25519": (pem(ED), ED_RECORD),
    "ed25519-seed": (base64.b64encode(ED.private_bytes_raw()) + b"\n", ED_RECORD),
}


@pytest.mark.parametrize("kind", KEYS)
def test_a_signed_mail_verifies(kind):
    key, record = KEYS[kind]

    assert verifies(signed(key), record)


def test_a_changed_mail_does_not_verify():
    content = signed(pem(RSA))

    assert not verifies(content.replace(b"Hello", b"Jello"), RSA_RECORD)
    assert not verifies(b"Reply-To: eve@example.com\r\n" + content, RSA_RECORD)


@pytest.mark.parametrize(
    "key", [b"", b"junk!", pem(RSA)[:300] + pem(RSA)[-300:]], ids=["empty", "junk", "cut"]
)
def test_an_unreadable_key_stops_start_up(key):
    with pytest.raises(Problem, match="key is unreadable"):
        Signer("example.com", "mail", key)


def test_a_domain_that_is_not_ascii_is_signed_for_in_punycode():
    renderer = Renderer(
        Settings(mail_from="no-reply@bücher.example", dkim_selector="mail", dkim_key=pem(RSA).decode())
    )
    mail = renderer.mail(
        TemplateContext(DeliveryKind.RESET, "de", "ada", "ada@example.com", "x" * 32), "abc", 1.8e9
    )

    assert dkim.verify(
        mail.content,
        dnsfunc=lambda name, timeout: {b"mail._domainkey.xn--bcher-kva.example.": RSA_RECORD}[name],
    )


def test_doctor_fails_a_short_key_and_warns_of_ed25519(tmp_path):
    def status(key):
        settings = Settings(data_dir=tmp_path, dkim_selector="mail", dkim_key=key.decode())
        return next(finding.status for finding in examine(settings) if finding.check == "dkim")

    short = subprocess.run(["openssl", "genrsa", "512"], capture_output=True, check=True).stdout

    assert [status(key) for key in (short, pem(ED), pem(RSA))] == ["failed", "warning", "ok"]
