"""A preset's own formulas: what they give, and what is refused before it can run."""

import pytest
from passlib.hash import md5_crypt, sha512_crypt
from pydantic import ValidationError

from sparekey.passwords import schemes
from sparekey.passwords.codec import Codec
from sparekey.passwords.recipes import Preparation, Recipe

SALTED = {"salt": "hex(random(8))", "layout": "{cost}${salt}${digest}"}


@pytest.mark.parametrize(
    ("fields", "told"),
    [
        ({"formula": "__import__('os').system('true')"}, "is nothing that a formula may hold"),
        ({"formula": "sha256(password).hex()"}, "is nothing that a formula may hold"),
        ({"formula": "sha256(password * 9)"}, "is nothing that a formula may hold"),
        ({"formula": "sha256(password"}, "cannot be read as a formula"),
        ({"formula": "sha256(password, 3)"}, "does not take its arguments"),
        ({"formula": "sha256(last + password)"}, "`last` has no value here"),
        ({"formula": "hex(password)"}, "must make a digest of `password`"),
        ({"formula": "hex(sha256('text'))"}, "must make a digest of `password`"),
        ({"formula": "hex(sha256(password + salt))"}, "a salt needs `salt`"),
        ({"formula": "hex(sha256(password))", "layout": "{salt}"}, "must hold {digest} once"),
        ({"formula": "hex(" * 30 + "sha256(password)" + ")" * 30}, "too long"),
        ({"formula": "repeat(50, sha256(password), last + last)"}, "must give a digest"),
        ({"formula": "repeat(2000000, sha256(password), sha256(last))"}, "more than Sparekey's limit"),
        (
            {"formula": "repeat(2000, md5(password), repeat(2000, last, md5(last)))"},
            "more than Sparekey's limit",
        ),
        (
            {"formula": "repeat(9, md5(password), pbkdf2(sha1, last, last, 999999, 16))"},
            "more than Sparekey's limit",
        ),
        ({"formula": "pbkdf2(sha1, password, salt, 2000000, 64)", **SALTED}, "more than Sparekey's limit"),
        ({"formula": "scrypt(password, salt, 1048576, 8, 1, 32)", **SALTED}, "more than Sparekey's limit"),
        ({"formula": "argon2id(password, salt, 1, 999999, 1, 32)", **SALTED}, "more than Sparekey's limit"),
    ],
)
def test_a_wrong_or_costly_formula_is_refused_with_its_reason(fields, told):
    with pytest.raises(ValidationError, match=told):
        Recipe(**fields)


def test_a_stored_hash_is_checked_at_its_own_cost_unless_that_is_past_the_limit():
    recipe = Recipe(formula="hex(pbkdf2(sha256, password, salt, cost, 32))", cost=100, **SALTED)
    codec = Codec([recipe])
    stored = codec.make(recipe.model_copy(update={"cost": 200}), "sample", {})

    assert [codec.read(stored).matches(each) for each in ("sample", "other")] == [True, False]
    assert codec.read(stored.replace("200$", "900000000$", 1)) is None
    assert codec.read(stored[:-1]) is None


@pytest.mark.parametrize(
    ("fields", "start", "judge"),
    [
        ({"scheme": "md5_crypt"}, "$1$", md5_crypt),
        ({"scheme": "md5_crypt", "prefix": "{MD5-CRYPT}"}, "{MD5-CRYPT}$1$", md5_crypt),
        ({"scheme": "sha512_crypt", "prefix": "{SHA512-CRYPT}"}, "{SHA512-CRYPT}$6$", sha512_crypt),
    ],
)
def test_crypt_is_written_with_or_without_dovecots_prefix(fields, start, judge):
    stored = schemes.by_recipe(Recipe(**fields), Preparation()).make("sample")

    assert stored.startswith(start)
    assert judge.verify("sample", stored.rpartition("}")[2])


@pytest.mark.parametrize(("formula", "most"), [("hex(md5(password))", None), ("password + 'sample'", 66)])
def test_bcrypts_limit_follows_what_the_formula_hands_it(formula, most):
    assert schemes.by_recipe(Recipe(scheme="bcrypt", formula=formula), Preparation()).max_bytes == most
