"""The pages' templates and static files."""

import hashlib
import mimetypes
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jinja2

from sparekey.core import templates
from sparekey.settings import Settings, branding
from sparekey.settings.sources import read_text

_HERE = Path(__file__).parents[1]


class Asset(NamedTuple):
    content: bytes
    media_type: str


class Templates:
    """The pages' Jinja environments and static files, with the operator's branding and overrides.

    `speaking(language)` returns the environment for a language.
    """

    def __init__(self, settings: Settings, *, demo: bool) -> None:
        brand, self._catalogues = branding.variables(settings), settings.catalogues
        self._overrides = settings.templates_dir and settings.templates_dir / "pages"
        own_files = self._overrides.glob("static/*.*") if self._overrides else ()
        self.assets = {
            path.name: Asset(path.read_bytes(), mimetypes.guess_type(path.name)[0] or "text/plain")
            for path in [*(_HERE / "static").iterdir(), *own_files]
        }
        colours = f":root{{--brand:{brand['brand_color']};--on-brand:{brand['on_brand_color']}}}"
        self.assets["brand.css"] = Asset(colours.encode(), "text/css")
        icon = self.assets["key.svg"].content.decode().replace('"#fff"', f'"{brand["on_brand_color"]}"')
        icon = re.sub(r'fill="#\w+"', f'fill="{settings.brand_color}"', icon)
        self.assets["key.svg"] = Asset(icon.encode(), "image/svg+xml")
        if logo := branding.logo(settings):
            self.assets["logo"] = Asset(logo.data, logo.media_type)
        addresses = {
            name: f"{settings.prefix}/static/{name}?v={hashlib.sha256(asset.content).hexdigest()[:8]}"
            for name, asset in self.assets.items()
        }
        self._variables = brand | {
            "root": settings.prefix,
            "sign_in_url": settings.sign_in_url
            or (f"{settings.prefix}/login" if settings.has_sign_in else None),
            "static": addresses,
            "demo": demo,
            "min_length": settings.min_password_length,
            "checks_strength": bool(settings.password_strength),
            "challenge": settings.challenge,
            "reset_method": settings.reset_method,
            "base_url": settings.base_url,
            "keeps_recovery": settings.keeps_recovery,
            "recovery_addresses": settings.recovery_addresses,
            "recovery_codes": settings.recovery_codes,
            "blocks_common": settings.block_common_passwords,
        }
        self.speaking = cache(self._environment)

    def _environment(self, language: str) -> jinja2.Environment:
        loaders = [jinja2.FunctionLoader(self._override), jinja2.FileSystemLoader(_HERE / "templates")]
        return templates.environment(
            jinja2.ChoiceLoader(loaders), self._catalogues, language, self._variables
        )

    def _override(self, name: str) -> tuple[str, str, None] | None:
        """Loads the operator's version of a template, or returns None if there is none.

        It also loads `built-in/NAME`, by which an override may extend the page that it replaces.
        """
        if name.startswith("built-in/"):
            path = _HERE / "templates" / name.removeprefix("built-in/")
        elif self._overrides and "/" not in name:
            path = self._overrides / name
        else:
            return None
        return (read_text(path, "the template"), str(path), None) if path.is_file() else None
