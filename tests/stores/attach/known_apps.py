"""Writes the tables of known apps in docs/attaching.md from the presets.

python -m tests.stores.attach.known_apps
"""

import re
from collections import defaultdict
from pathlib import Path

import yaml

from sparekey.stores import presets
from sparekey.stores.presets.model import STEP_LISTS

PAGE = Path(__file__).parents[3] / "docs/attaching.md"
FILE_PRESETS = Path(presets.__file__).with_name("files")
WAYS = ("Database", "API", "File", "Command")
# How each program of examples/commands/ was checked.
COMMANDS = {"Home Assistant": "Own login", "Prosody": "Own login"}
_LEAVES = {
    "sessions": "sessions",
    "sessions_linger": "sessions, for a while",
    "api_keys": "API keys",
    "restart": "the old password, until a restart",
}


def _shipped():
    return [presets.load(name) for name in presets.names() if name != "custom"]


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


def checks():
    """Returns how each way to an app was checked, by the app's title and kind. A command has no kind."""
    found = defaultdict(dict)
    for preset in _shipped():
        if preset.table:
            found[preset.title, preset.name]["Database"] = preset.checked
        if preset.api:
            found[preset.title, preset.name]["API"] = preset.api.checked
    for path in FILE_PRESETS.glob("*.yaml"):
        if checked := (preset := yaml.safe_load(path.read_text())).get("checked"):
            found[preset["title"], path.stem]["File"] = checked
    return found | {(title, None): {"Command": checked} for title, checked in COMMANDS.items()}


def _ways():
    for (title, kind), checked in sorted(checks().items(), key=lambda each: each[0][1] or each[0][0].lower()):
        yield title, f"`{kind}`" if kind else "", *(checked.get(way, "") for way in WAYS)


def _databases():
    for preset in (each for each in _shipped() if each.table):
        leaves = "; ".join(_LEAVES[what] + _if_present(when) for what, when in preset.remains.items() if when)
        yield f"`{preset.name}`", _hashes(preset), _steps(preset), leaves


def _apis():
    for name, api in ((each.name, each.api) for each in _shipped() if each.api):
        admin = " or ".join(["a token"] * bool(api.token) + ["a password"] * bool(api.user))
        leaves = "; ".join(_LEAVES[what] for what in api.remains)
        yield f"`{name}`", admin, "yes" if api.fields.email else "no", leaves


TABLES = {
    ("App", "`ACCOUNTS_KIND`", *WAYS): _ways,
    ("`ACCOUNTS_KIND`", "Hash", "A reset also changes", "It leaves"): _databases,
    ("`ACCOUNTS_KIND`", "The admin gives", "It has addresses", "A reset may leave"): _apis,
}


def page():
    text = PAGE.read_text()
    for header, rows in TABLES.items():
        first, *lines = (f"| {' | '.join(cells)} |\n" for cells in (header, *rows()))
        old = re.search(rf"^{re.escape(first)}(\|.*\n)*", text, re.MULTILINE)[0]
        text = text.replace(old, "".join([first, "|---" * len(header) + "|\n", *lines]))
    return text


if __name__ == "__main__":
    PAGE.write_text(page())
