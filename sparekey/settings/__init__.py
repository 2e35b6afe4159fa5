"""What can be set, and where it is read from."""

from sparekey.settings.model import Settings
from sparekey.settings.sources import load

__all__ = ["Settings", "load"]
