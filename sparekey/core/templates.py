"""Jinja, as mails and pages both use it."""

from typing import Any

import jinja2

from sparekey.core.languages import RIGHT_TO_LEFT, Catalogues


def environment(
    loader: jinja2.BaseLoader, catalogues: Catalogues, language: str, variables: dict[str, Any]
) -> jinja2.Environment:
    """Returns a Jinja environment for one language, which escapes HTML and refuses undefined names."""
    templates = jinja2.Environment(
        loader=loader,
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        extensions=["jinja2.ext.i18n"],
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.install_gettext_translations(catalogues.of(language), newstyle=True)  # type: ignore[attr-defined]
    templates.globals.update(
        variables, language=language, direction="rtl" if language in RIGHT_TO_LEFT else "ltr"
    )
    return templates
