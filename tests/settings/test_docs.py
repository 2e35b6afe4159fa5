"""docs/settings.md stays in step with the model."""

import re
from pathlib import Path

from sparekey.settings import Settings, load

PAGE = (Path(__file__).parents[2] / "docs" / "settings.md").read_text()
ROWS = re.findall(r"^\| `([A-Z0-9_]+)` \| (.+?) \| .+ \|$", PAGE, re.MULTILINE)


def test_every_setting_is_listed_once():
    assert sorted(name.lower() for name, _ in ROWS) == sorted(Settings.model_fields)


def test_a_default_is_the_value_in_backticks_or_else_unset():
    written = {name.lower(): default[1:-1] for name, default in ROWS if re.fullmatch("`[^`]+`", default)}
    defaults = Settings().model_dump()

    assert Settings.model_validate(written).model_dump() == defaults
    assert set(written) == {name for name, default in defaults.items() if default not in (None, "", (), {})}


def test_the_example_loads(tmp_path):
    (config := tmp_path / "config.yaml").write_text(re.search("```yaml\n(.*?)```", PAGE, re.DOTALL)[1])

    assert load(config, {}).brand_color == "#0a7d55"
