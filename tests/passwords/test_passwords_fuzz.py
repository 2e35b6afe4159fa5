"""Damaged and hostile hashes and formulas are read or refused, in little time and memory."""

from contextlib import suppress
from functools import cache

import pytest
from pydantic import ValidationError

from sparekey.core.errors import Problem
from sparekey.core.hash_shapes import is_hash
from sparekey.flows.imports.hashes import secret_of
from sparekey.passwords import formats, schemes
from sparekey.passwords.codec import Codec, recipe_of
from sparekey.passwords.recipes import Preparation, Recipe
from sparekey.passwords.writers import WRITERS
from tests.rig.fuzzing import memory_cap, mutations, time_cap

SALTED = {"salt": "hex(random(8))", "layout": "{cost}${salt}${digest}$"}
FORMULAS = [
    "hex(pbkdf2(sha256, password, unhex(salt), cost, 50))",
    "base64(repeat(cost, sha512(salt + password), sha512(last + password)))",
    "upper(hex(hmac(sha1, salt, utf16(password) + column('name'))))",
    "first(base64url(scrypt(password, salt, 16, 1, 1, 32)), 20)",
    "unpadded(base64(argon2id(password, salt, 1, 8, 1, 32)))",
]
PIECES = [
    *(bytes([each]) for each in b"019aA$:,=+.{}()' \n%-\0"),
    *(b"hex(", b"last", b"repeat(9,last,", b"letters(999)", b"+salt", "٣".encode()),
]


@cache
def codec():
    laid_out = [Recipe(formula=formula, cost=2, **SALTED) for formula in FORMULAS]
    return Codec(recipes := [*laid_out, Recipe(scheme="bcrypt", cost=4, **SALTED)]), recipes


@cache
def hashes():
    cheap = [Recipe(scheme=name, cost=each.costs[0]) for name, each in WRITERS.items() if name != "formula"]
    made = [
        *(Codec().make(recipe, "sample", {}) for recipe in cheap),
        *(codec()[0].make(recipe, "sample", {}) for recipe in codec()[1]),
        f"{{scrypt}}$40101$c2FsdA${'A' * 43}",
        f"$scrypt$ln=4,r=1,p=1$c2FsdA${'A' * 43}",
        f"$fbscrypt$v=1,n=4,r=1,p=1,ss=Bw,sk={'A' * 86}$c2FsdA${'A' * 86}",
        f"$pbkdf2-sha256$i=10,l=32$c2FsdA${'A' * 43}",
        "{CRYPT}abJnggxhB/yWI",
    ]
    return [each.encode() for each in made]


def use_hash(data):
    text = data.decode(errors="replace")
    is_hash(text)
    secret_of({"password": text}, "line 1", None, never_plain=False)
    for stored in filter(None, (formats.usable(text), codec()[0].read(text))):
        assert not stored.matches("another")
        recipe_of(stored)


def use_formula(data):
    for key in ("formula", "salt"):
        fields = {"formula": FORMULAS[0], "cost": 2, **SALTED} | {key: data.decode(errors="replace")}
        with suppress(ValidationError, Problem):
            assert schemes.by_recipe(Recipe(**fields), Preparation()).sample


@pytest.mark.slow
def test_mutated_hashes():
    for data in mutations(hashes(), PIECES, 500, 30_000):
        with time_cap(20):  # The highest cost that is allowed takes some seconds.
            use_hash(data)


@pytest.mark.slow
def test_mutated_formulas():
    samples = [each.encode() for each in (*FORMULAS, SALTED["salt"])]
    for data in mutations(samples, PIECES, 500, 900):
        with time_cap(20):
            use_formula(data)


@pytest.mark.parametrize(
    ("fields", "told"),
    [
        ({"formula": "repeat(2,password," + "repeat(2,last," * 40 + "md5(last)" + ")" * 41}, "nested"),
        ({"formula": f"repeat(999999, md5(password), {'md5(' * 90}last{')' * 91}"}, "limit"),
        ({"formula": f"repeat(999999, md5(password), md5({'hex(' * 12}last{')' * 14}"}, "limit"),
        ({"formula": "repeat(999999, md5(password), md5(letters(99)))"}, "belongs in `salt`"),
        ({"formula": "first(md5(password), 0)"}, "is empty"),
        ({"formula": "-" * 990 + "1"}, "cannot be read"),
        ({"salt": "repeat(999999999, uuid(), md5(last))"}, "`salt` must"),
        ({"salt": "pbkdf2(sha1, uuid(), uuid(), 999999999, 16)"}, "`salt` must"),
        ({"salt": "letters(60000)"}, "too long"),
        ({"scheme": ["bcrypt"]}, "must be one of"),
        ({"scheme": "argon2id", "memory_kib": 99_999_999}, "limit"),
        ({"scheme": "django_scrypt", "cost": 2**20, "lanes": 2}, "limit"),
        ({"scheme": "argon2id", "lanes": 0}, "No hash can be made"),
    ],
    ids=range(13),
)
def test_a_recipe_that_would_never_end_or_not_work_is_refused(fields, told):
    fields = {"formula": "hex(md5(salt + password))", **SALTED} | fields
    with time_cap(2), memory_cap(20), pytest.raises((ValidationError, Problem), match=told):
        assert schemes.by_recipe(Recipe(**fields), Preparation()).sample


def test_a_long_cell_is_soon_found_not_to_fit_a_layout():
    with time_cap(2):
        assert codec()[0].read("2" + "$" * 200_000 + "x") is None
