"""Ways in which apps hash passwords, written with hashlib and not with Sparekey's formulas.

Each takes a password and the row's other cells, and returns the stored value. Where the salt is inside the
value, `inside` finds it there again.
"""

import hashlib
import hmac
import re
from base64 import b64decode, b64encode, urlsafe_b64encode
from typing import NamedTuple

import bcrypt
from argon2.low_level import Type, hash_secret_raw

HEX, TEXT = b"5f1c09e2b7d34a68c0de91f2a3b4c5d6", b"kT9mQz2LxW"
RAW = bytes.fromhex("ff00212520d34a68c0de91f2a3b4c50a")
PEPPER = "sample-pepper-4471"
pbkdf2 = hashlib.pbkdf2_hmac


class Formula(NamedTuple):
    make: object
    salt: bytes | None = None
    inside: object = None  # It finds the salt in a stored value. Without it, the salt is in a column.
    is_peppered: bool = False


def h(name, data):
    return hashlib.new(name, data).hexdigest().encode()


def stretched(name, first, rounds, step):
    last = hashlib.new(name, first).digest()
    for _ in range(rounds - 1):
        last = hashlib.new(name, step(last)).digest()
    return last


def part(separator, place):
    return lambda stored: stored.split(separator)[place]


def in_bcrypt(inner):
    """bcrypt draws its own salt, so a check passes the stored value in the salt's place."""
    return Formula(lambda p, s: bcrypt.hashpw(inner(p), s), bcrypt.gensalt(4), lambda stored: stored)


FORMULAS = {
    "unsalted md5": Formula(lambda p, s: h("md5", p)),
    "mysql": Formula(lambda p, s: b"*" + h("sha1", hashlib.sha1(p).digest()).upper()),
    "utf-16": Formula(lambda p, s: b64encode(hashlib.sha256(p.decode().encode("utf-16-le")).digest())),
    "salt first": Formula(lambda p, s: h("sha256", s + p), TEXT),
    "nested md5": Formula(lambda p, s: h("md5", h("md5", s) + h("md5", p)), TEXT),
    "digest and salt again": Formula(lambda p, s: h("sha1", s + h("sha1", s + p)), TEXT),
    "between dashes": Formula(lambda p, s: h("sha1", b"--" + s + b"--" + p + b"--"), HEX),
    "hmac": Formula(lambda p, s: b64encode(hmac.digest(b64decode(s), p, "sha512")), b64encode(RAW)),
    "binary cells": Formula(lambda p, s: hashlib.sha256(p + s.hex().upper().encode()).digest(), RAW),
    "with the username": Formula(lambda p, s: h("sha1", b"ada" + p)),
    "username and salt": Formula(lambda p, s: h("sha256", b"ada:" + s + b":" + p), TEXT),
    "repeated in hex": Formula(
        lambda p, s: stretched("sha512", p + s, 20, lambda d: d.hex().encode()).hex().encode(), TEXT
    ),
    "repeated with the message": Formula(
        lambda p, s: b64encode(stretched("sha512", m := p + b"{" + s + b"}", 5000, lambda d: d + m)), HEX
    ),
    "pbkdf2 of odd rounds": Formula(lambda p, s: pbkdf2("sha256", p, s, 12_345, 50).hex().encode(), TEXT),
    "pbkdf2 of a digest": Formula(lambda p, s: pbkdf2("sha512", h("sha256", p), s, 1000).hex().encode(), HEX),
    "scrypt": Formula(
        lambda p, s: hashlib.scrypt(p, salt=s, n=16384, r=8, p=1, dklen=64).hex().encode(), HEX
    ),
    "raw argon2": Formula(
        lambda p, s: b64encode(hash_secret_raw(p, b64decode(s), 2, 19456, 1, 32, Type.ID)), b64encode(RAW)
    ),
    "peppered": Formula(lambda p, s: h("sha256", PEPPER.encode() + s + p), TEXT, is_peppered=True),
    "hash, colon, salt": Formula(lambda p, s: h("md5", p + s) + b":" + s, TEXT, part(b":", 1)),
    "labelled": Formula(lambda p, s: b"sha1$" + s + b"$" + h("sha1", s + p), b"a1b2c", part(b"$", 1)),
    "looks like potato's": Formula(lambda p, s: s + b"$" + h("sha256", s + p), HEX, part(b"$", 0)),
    "no separator": Formula(
        lambda p, s: s + h("sha256", bytes.fromhex(s.decode()) + p), HEX, lambda stored: stored[:32]
    ),
    "dovecot": Formula(
        lambda p, s: b"{SSHA256}" + b64encode(hashlib.sha256(p + s).digest() + s),
        RAW[:4],
        lambda stored: b64decode(stored[9:])[32:],
    ),
    "packed pbkdf2": Formula(
        lambda p, s: b64encode(s + pbkdf2("sha1", p, s, 10_000, 20)),
        RAW,
        lambda stored: b64decode(stored)[:16],
    ),
    "pbkdf2 with dots": Formula(
        lambda p, s: b"7000." + s + b"." + b64encode(pbkdf2("sha256", p, b64decode(s), 7000)),
        b64encode(RAW),
        part(b".", 1),
    ),
    "for urls": Formula(
        lambda p, s: b"v1|" + s + b"|" + urlsafe_b64encode(hmac.digest(s, p, "sha512")).rstrip(b"="),
        TEXT,
        part(b"|", 1),
    ),
    "scrypt with its costs": Formula(
        lambda p, s: (
            b"scrypt;2048;4;2;"
            + s
            + b";"
            + hashlib.scrypt(p, salt=s, n=2048, r=4, p=2, dklen=32).hex().encode()
        ),
        HEX,
        part(b";", 4),
    ),
    "bcrypt of a digest": in_bcrypt(lambda p: h("md5", p)),
    "bcrypt after a prefix": Formula(
        lambda p, s: b"2|" + bcrypt.hashpw(p, s),
        b"$2b$04$Sj4JjN2r4RB9q8AvJirss.",  # Its hash has dots, and no long run without one.
        lambda stored: re.sub(rb"^2\|", b"", stored),
    ),
}
