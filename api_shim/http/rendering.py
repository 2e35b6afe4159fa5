"""A template, as an answer that loads nothing from elsewhere and cannot be framed."""

from typing import Any

from fastapi.responses import HTMLResponse, RedirectResponse

from api_shim.http.context import Visit
from api_shim.http.refusals import Refusal
from sparekey.core import languages
from sparekey.storage.sessions import csrf_token

POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
)


def page(
    visit: Visit,
    template: str,
    *,
    refusal: Refusal | None = None,
    language: str | None = None,
    **variables: Any,
) -> HTMLResponse:
    """With a refusal, the page has its status and shows its message."""
    language = visit_language(visit, language)
    variables |= {
        "error": refusal and refusal.filled(languages.catalogue(language).gettext(refusal.message)),
        "me": visit.caller,
        "form_token": visit.cookie and csrf_token(visit.cookie),
    }
    # Under no-referrer a browser posts `Origin: null`, so only pages with a token in their address use it.
    has_token = (
        "token" in visit.path_params
        or "token" in visit.query_params
        or (refusal and refusal.status_code == 404)
    )
    headers = {
        "Content-Security-Policy": POLICY,
        "X-Frame-Options": "DENY",
        "Referrer-Policy": "no-referrer" if has_token else "same-origin",
        "Content-Language": language,
        **((refusal and refusal.headers) or {}),
    }
    html = visit.shim.templates.speaking(language).get_template(template).render(variables)
    return HTMLResponse(html, refusal.status_code if refusal else 200, headers)


def visit_language(visit: Visit, accounts_language: str | None) -> str:
    if visit.as_admin:
        return "en"  # the panel is not translated
    return visit.language or accounts_language or visit.shim.settings.language


def error_page(visit: Visit, refusal: Refusal) -> HTMLResponse:
    if refusal.status_code == 303:
        return HTMLResponse(None, 303, refusal.headers)
    return page(visit, "error.html", refusal=refusal)


def redirect(visit: Visit, path: str) -> RedirectResponse:
    return RedirectResponse(visit.shim.settings.prefix + path, 303)
