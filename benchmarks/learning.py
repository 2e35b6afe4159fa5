"""Measures how long `attach --prove` searches for each of some formulas."""

import json
import time
from base64 import b64decode, b64encode

from argon2.low_level import Type, hash_secret_raw

from sparekey.passwords.learning.salts import Cell
from sparekey.passwords.learning.search import Search, Secret
from sparekey.stores.sql.attach.proof import SEARCH_SECONDS
from tests.rig.formulas import FORMULAS, HEX, PEPPER, RAW, Formula, pbkdf2, stretched

PASSWORD = "tall-river-lamp-42"
ROW = [
    Cell("id", b"1"),
    Cell("login", b"ada"),
    Cell("mail", b"ada@example.com"),
    Cell("bio", b"A sample", True),
]

# The tests leave these out, since each takes seconds.
COSTLY = {
    "pbkdf2-sha256, 600,000 rounds": Formula(
        lambda p, s: pbkdf2("sha256", p, s, 600_000).hex().encode(), HEX
    ),
    "pbkdf2-sha512, 210,000 rounds": Formula(
        lambda p, s: b64encode(pbkdf2("sha512", p, b64decode(s), 210_000)), b64encode(RAW)
    ),
    "argon2id, 64 MiB": Formula(
        lambda p, s: hash_secret_raw(p, s, 3, 65536, 4, 32, Type.ID).hex().encode(), HEX
    ),
    "sha256, 500,000 times": Formula(
        lambda p, s: b64encode(stretched("sha256", b64decode(s) + p, 500_000, bytes)), b64encode(RAW)
    ),
}


def main() -> None:
    for name, formula in (FORMULAS | COSTLY).items():
        in_a_column = [Cell("salt", formula.salt, True, True)] if formula.salt and not formula.inside else []
        search = Search(formula.make(PASSWORD.encode(), formula.salt), ROW + in_a_column)
        secrets = [Secret(PASSWORD), *[Secret(PASSWORD, PEPPER)] * formula.is_peppered]
        start = time.monotonic()
        found = search.run(secrets, start + SEARCH_SECONDS, lambda _: None)
        print(
            json.dumps({"formula": name, "found": bool(found), "seconds": round(time.monotonic() - start, 1)})
        )


if __name__ == "__main__":
    main()
