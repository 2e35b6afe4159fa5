"""Renders templates as HTML responses that load nothing from other sites and cannot be framed."""

from typing import Any

from fastapi.responses import HTMLResponse, RedirectResponse

from api_shim.http.context import Context
from api_shim.http.errors import HttpError
from sparekey.storage.sessions import csrf_token

POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
)


def page(
    ctx: Context,
    template: str,
    *,
    http_error: HttpError | None = None,
    language: str | None = None,
    **variables: Any,
) -> HTMLResponse:
    """Renders a template with the security headers. With `http_error`, it has that status and message.

    `language` is the account's, and is used if the browser asks for none that we have.
    """
    language = page_language(ctx, language)
    variables |= {
        "error": http_error
        and http_error.filled(ctx.shim.settings.catalogues.of(language).gettext(http_error.message)),
        "me": ctx.caller,
        "can_mail": ctx.services.can_mail,
        "form_token": ctx.cookie and csrf_token(ctx.cookie),
    }
    # Under no-referrer a browser posts `Origin: null`, so only pages with a token in their address use it.
    has_token = (
        "token" in ctx.path_params
        or "token" in ctx.query_params
        or (http_error and http_error.status_code == 404)
    )
    headers = {
        "Content-Security-Policy": POLICY,
        "X-Frame-Options": "DENY",
        "Referrer-Policy": "no-referrer" if has_token else "same-origin",
        "Content-Language": language,
        **((http_error and http_error.headers) or {}),
    }
    html = ctx.shim.templates.speaking(language).get_template(template).render(variables)
    return HTMLResponse(html, http_error.status_code if http_error else 200, headers)


def page_language(ctx: Context, accounts_language: str | None) -> str:
    """Returns the language for a page: the browser's, else the account's, else the default."""
    if ctx.as_admin:
        return "en"  # the panel is not translated
    return ctx.shim.settings.catalogues.first_of(ctx.language, accounts_language, ctx.shim.settings.language)


def error_page(ctx: Context, http_error: HttpError) -> HTMLResponse:
    """Renders an error as a page. An error with the status 303 becomes a bare redirect."""
    if http_error.status_code == 303:
        return HTMLResponse(None, 303, http_error.headers)
    return page(ctx, "error.html", http_error=http_error)


def redirect(ctx: Context, path: str) -> RedirectResponse:
    """Returns a 303 redirect to one of our paths, under the base URL's prefix."""
    return RedirectResponse(ctx.shim.settings.prefix + path, 303)
