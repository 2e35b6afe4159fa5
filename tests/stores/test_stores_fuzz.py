"""Damaged and hostile presets and password files are read or refused, in little time and memory."""

import json
import random
from contextlib import suppress
from pathlib import Path

import pytest

from sparekey.core.errors import Problem, WriteFailed
from sparekey.passwords import schemes
from sparekey.settings.sources import read_yaml
from sparekey.stores import presets
from sparekey.stores.files import preset as file_presets
from sparekey.stores.files.document import Document
from sparekey.stores.files.password_lines import PasswordLines
from sparekey.stores.files.potato_lines import Lines
from sparekey.stores.files.recognition import recognise
from sparekey.stores.files.tree import BadSyntax
from sparekey.stores.ldap import preset as ldap_presets
from tests.rig.exports import BCRYPT
from tests.rig.fuzzing import ROUNDS, mutations, time_cap

pytestmark = pytest.mark.slow

SHIPPED = sorted(Path(presets.__file__).parent.rglob("*.yaml"))
PIECES = [
    *(bytes([each]) for each in b"a9 \t\r\n\f,:\"'`[]{}()\\.-!*&|$#\0\xe9"),
    *(b"- ", b"? ", b"&a ", b"*a", b"<<: ", b"!!set ", b"\\ud800", b"null", b"{prefix}"),
]
ODD_VALUES = [
    *(None, True, "", "-1", "9" * 5000, "nan", "\0", "{prefix}", [], {}, [[]], [None], {"a": None}),
    *("(" * 5000, "!" * 5000 + "a", "a." * 5000 + "a", "{" + "'\\" * 20_000, "a[::0]", "a{99999999999}"),
]
PASSWORD_FILES = [
    text.encode()
    for text in (
        f"# ours\nada:{BCRYPT}:ada@example.com\nbob:{{SHA}}{'A' * 27}=\n",
        f"ada:{{BLF-CRYPT}}{BCRYPT}:1:1:Ada::/bin/sh:nologin\n",
        f"users:\n  ada: &a\n    password: '{BCRYPT}'\n    email: ada@example.com\n  bob:\n    <<: *a\n",
        f"users:\n  - name: ada\n    password: {BCRYPT}\n",
        json.dumps({"users": [{"username": "ada", "password": BCRYPT, "disabled": False}]}),
        json.dumps({"username": "ada", "password": f"{'0' * 32}${'0' * 64}"}) + "\n",
    )
]


def use_preset(folder, own):
    """Loads an operator's preset, which is a file or a mapping, as the store of that folder does."""
    with suppress(Problem):
        if folder == "ldap":
            ldap_presets.load("openldap", ldap_presets.own_keys(own))
        else:
            preset = (file_presets if folder == "files" else presets).load(None, own)
            for recipe in preset.hashes:
                schemes.by_recipe(recipe, preset.password, "sample" if preset.password.pepper else None)


def operators_keys(path):
    keys = read_yaml(path, "the preset")
    is_ldap = path.parent.name == "ldap"
    return {key: keys[key] for key in keys if key in ldap_presets.Choices.model_fields or not is_ldap}


def with_an_odd_value(value, chance):
    """Returns a copy of a preset in which one value, at any depth, is replaced."""
    if not value or not isinstance(value, dict | list) or chance.random() < 0.15:
        return chance.choice(ODD_VALUES)
    copy, key = value.copy(), chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    copy[key] = with_an_odd_value(value[key], chance)
    return copy


def use_password_file(data):
    with suppress(Problem, BadSyntax, WriteFailed):
        kind, keys = recognise(Path("accounts"), data, {})
        if kind == "potato":
            assert bytes(Lines(data)) == data
            return
        preset = file_presets.load(kind, keys)
        entries = (PasswordLines if preset.has_lines else Document)(data, preset, "")
        assert bytes(entries) == data
        entries.set_hashes(dict.fromkeys(entries.accounts.keys() - entries.fixed.keys(), BCRYPT[:-1] + "."))


def test_mutated_preset_files(tmp_path):
    for path in SHIPPED:
        for data in mutations([path.read_bytes()], PIECES, 2, 3000):
            (tmp_path / "preset.yaml").write_bytes(data)
            with time_cap(5):
                use_preset(path.parent.name, tmp_path / "preset.yaml")


def test_presets_with_odd_values():
    for path in SHIPPED:
        keys = operators_keys(path)
        for seed in range(8 * ROUNDS):
            with time_cap(5):
                use_preset(path.parent.name, with_an_odd_value(keys, random.Random(f"{path.name} {seed}")))


def test_mutated_password_files():
    for data in mutations(PASSWORD_FILES, PIECES, 150, 10_000):
        with time_cap(5):
            use_password_file(data)


ALIASED = f"users:\n  u0: &a0\n    password: '{BCRYPT}'\n"
# Each of these once took time that grew with the square of its length.
SLOW_ONCE = {
    "spaces": f"ada:{BCRYPT}\nbob:{' ' * 50_000}\f\n",
    "one name": PASSWORD_FILES[-1].decode() * 40_000,
    "merges": ALIASED + "".join(f"  u{n + 1}: &a{n + 1} {{<<: *a{n}, k{n}: 1}}\n" for n in range(5000)),
    "aliases": ALIASED + "".join(f"    k{n}: 1\n" for n in range(9000)) + "  u: *a0\n" * 9000,
}


@pytest.mark.parametrize("name", SLOW_ONCE)
def test_a_password_file_takes_time_in_step_with_its_length(name):
    with time_cap(5):
        use_password_file(SLOW_ONCE[name].encode())


@pytest.mark.parametrize("pattern", ["(" * 5000, "a{99999999999}"], ids=range(2))
def test_a_directorys_pattern_that_cannot_be_compiled_is_refused(pattern):
    with pytest.raises(Problem, match="too large"):
        ldap_presets.own_keys({"disabled": {"attribute": "a", "matches": pattern}})
