"""Writes the table of known apps in docs/attaching.md from the presets: python -m tests.stores.attach.known_apps"""

import re
from pathlib import Path

from sparekey.stores import presets
from sparekey.stores.presets.model import STEP_LISTS

PAGE = Path(__file__).parents[3] / "docs/attaching.md"
_TABLE = re.compile(r"^\| `ACCOUNTS_KIND` \|.*\n(\|.*\n)+", re.MULTILINE)
_LEAVES = {
    "sessions": "sessions",
    "sessions_linger": "sessions, for a while",
    "api_keys": "API keys",
    "restart": "the old password, until a restart",
}


def _hashes(preset):
    names = []
    for recipe in preset.hashes:
        functions = re.findall(r"pbkdf2|scrypt|argon2id|sha\d+", recipe.formula)
        names.append(functions[0] if recipe.scheme == "formula" else recipe.scheme)
    return ", ".join(dict.fromkeys(names)) + ", with a pepper" * bool(
        preset.password.pepper and not preset.password.pepper_optional
    )


def _steps(preset):
    steps = [step for name in STEP_LISTS for step in getattr(preset, name)]
    names = [
        name
        for step in steps
        for name in step.set or [step.delete or step.renew or step.clear or step.increment]
    ]
    names += [preset.columns["token_version"]] if "token_version" in preset.columns else []
    return ", ".join(f"`{name}`" for name in dict.fromkeys(names))


def _if_present(when):
    return "" if when is True else " in " + " or ".join(f"`{table}`" for table in when)


def page():
    rows = [
        "| `ACCOUNTS_KIND` | App | Hash | A reset also changes | It leaves | Checked by |",
        "|---" * 6 + "|",
    ]
    for preset in (presets.load(name) for name in presets.names() if name != "custom"):
        leaves = "; ".join(_LEAVES[what] + _if_present(when) for what, when in preset.remains.items() if when)
        cells = f"`{preset.name}`", preset.title, _hashes(preset), _steps(preset), leaves, preset.checked
        rows.append(f"| {' | '.join(cells)} |")
    return _TABLE.sub(lambda _: "\n".join(rows) + "\n", PAGE.read_text(), count=1)


if __name__ == "__main__":
    PAGE.write_text(page())
