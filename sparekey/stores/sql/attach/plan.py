"""What `attach` has worked out so far, in the terms of the settings."""

from dataclasses import dataclass, field
from typing import Any

from sparekey.stores import presets
from sparekey.stores.presets.model import Preset


@dataclass
class Plan:
    """The preset, table and columns that `attach` proposes for an app."""

    kind: str
    table: str
    columns: dict[str, str] = field(default_factory=dict)  # Only those that differ from the preset's.
    changes: dict[str, Any] = field(default_factory=dict)  # Keys that replace the preset's.

    @property
    def preset(self) -> Preset:
        return presets.adjusted(presets.load(self.kind, self.changes), self.table, self.columns)
