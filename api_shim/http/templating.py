"""The pages' templates and static files."""

import hashlib
import mimetypes
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jinja2

from sparekey.core import templating
from sparekey.settings import Settings, branding

_HERE = Path(__file__).parents[1]


class Asset(NamedTuple):
    content: bytes
    media_type: str


class Templates:
    def __init__(self, settings: Settings, *, demo: bool) -> None:
        brand = branding.variables(settings)
        self.assets = {
            path.name: Asset(path.read_bytes(), mimetypes.guess_type(path.name)[0] or "text/plain")
            for path in (_HERE / "static").iterdir()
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
            "sign_in_url": settings.sign_in_url or f"{settings.prefix}/login",
            "static": addresses,
            "demo": demo,
            "min_length": settings.min_password_length,
            "blocks_common": settings.block_common_passwords,
        }
        self.speaking = cache(self._environment)

    def _environment(self, language: str) -> jinja2.Environment:
        return templating.environment(jinja2.FileSystemLoader(_HERE / "templates"), language, self._variables)
