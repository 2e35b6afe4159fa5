"""The look that mails and pages share."""

from dataclasses import dataclass

from sparekey.core.errors import Problem
from sparekey.settings import Settings

MAX_LOGO_BYTES = 100_000  # it travels inside every mail

_IMAGE_TYPES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"GIF8": "image/gif"}


@dataclass(frozen=True)
class Logo:
    """The image that mails and pages show as the site's logo."""

    data: bytes
    media_type: str


def logo(settings: Settings) -> Logo | None:
    """Reads SPAREKEY_LOGO, if it is set. Raises Problem unless it is a small enough PNG, JPEG or GIF."""
    if settings.logo is None:
        return None
    with settings.logo.open("rb") as file:
        data = file.read(MAX_LOGO_BYTES + 1)
    media_type = next((found for magic, found in _IMAGE_TYPES.items() if data.startswith(magic)), None)
    if media_type is None:
        raise Problem(
            f"SPAREKEY_LOGO is wrong: mail clients need a PNG, JPEG or GIF, and {settings.logo} is none."
        )
    if len(data) > MAX_LOGO_BYTES:
        raise Problem(
            f"SPAREKEY_LOGO is wrong: {settings.logo} is over 100 kB. Scale it to 72 pixels in height."
        )
    return Logo(data, media_type)


def variables(settings: Settings) -> dict[str, str | None]:
    """Returns the branding variables that the templates of mails and pages use."""
    return {
        "site_name": settings.site_name,
        "support_address": settings.support_address,
        "brand_color": settings.brand_color,
        "on_brand_color": _legible_on(settings.brand_color),
    }


def _legible_on(colour: str) -> str:
    """Returns white or black, whichever has the better contrast with this colour by WCAG 2."""
    digits = colour[1:] if len(colour) == 7 else "".join(2 * digit for digit in colour[1:])
    channels = [channel / 255 for channel in bytes.fromhex(digits)]
    red, green, blue = (c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels)
    luminance = 0.2126 * red + 0.7152 * green + 0.0722 * blue
    return "#ffffff" if 1.05 / (luminance + 0.05) >= (luminance + 0.05) / 0.05 else "#000000"
