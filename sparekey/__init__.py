"""Sparekey: password recovery that runs beside your app.

`Event` and `__version__` are public. Every submodule is internal and may change.
"""

from sparekey.events import Event

__version__ = "0.2.0"
__all__ = ["Event", "__version__"]
