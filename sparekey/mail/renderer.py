"""From a kind of mail and its context to a subject, a text and HTML, and on to MIME."""

import time
from functools import cache, lru_cache
from importlib.resources import files
from itertools import product
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import escape

from sparekey.core import templates
from sparekey.core.delivery_kinds import LINK_PURPOSE, MAILS, DeliveryKind
from sparekey.core.errors import Problem
from sparekey.core.links import CODE_LIFE, life_of
from sparekey.core.times import HOUR, MINUTE, moment
from sparekey.mail.dkim import Signer
from sparekey.mail.mime import Composer
from sparekey.mail.smtp import Mail
from sparekey.settings import Settings, branding
from sparekey.settings.sources import read_text

PARTS = ("subject.txt", "body.txt", "body.html")
SAMPLE_TOKEN = "sample-token-which-opens-nothing"

SAMPLE_CODE = "00000000"
_NAME, _TOKEN, _CODE = "\0name\0", "\0token\0", "\0code\0"  # no setting or message can hold a NUL


class TemplateContext(NamedTuple):
    """What differs from one mail of a kind to the next."""

    kind: DeliveryKind
    language: str | None
    username: str
    email: str
    token: str | None = None
    forced: bool = False
    reminder: bool = False
    message: str | None = None
    link_hours: float | None = None
    time: float | None = None  # When the event that the mail reports took place.
    caveats: tuple[str, ...] = ()
    code: str | None = None
    change: str | None = None  # What a notice about recovery reports: a `RecoveryChange`.
    new_address: str | None = None  # It is masked.


class RenderedMail(NamedTuple):
    """A mail's subject and its two bodies, before MIME encoding."""

    subject: str
    text: str
    html: str


def sample(kind: DeliveryKind, language: str | None, email: str = "sample@example.com") -> TemplateContext:
    """Returns a made-up context for previews and checks, whose token opens nothing."""
    return TemplateContext(kind, language, "sample-user", email, SAMPLE_TOKEN, time=time.time())


class Renderer:
    """Renders mails from the shipped templates, or from the operator's overrides in TEMPLATES_DIR."""

    def __init__(self, settings: Settings) -> None:
        self._settings, logo = settings, branding.logo(settings)
        self._folders = [*filter(None, [settings.templates_dir]), Path(str(files("email_templates")))]
        self._variables = branding.variables(settings) | {
            "logo": "cid:logo" if logo else None,
            "base_url": settings.base_url,
            "sign_in_link": settings.sign_in_url or f"{settings.base_url}/login",
            "has_sign_in": settings.has_sign_in,
            "forgot_link": f"{settings.base_url}/forgot-password",
        }
        name, address = settings.sender
        self.signer = None
        if settings.dkim_selector and settings.dkim_key:
            self.signer = Signer(settings.sender_domain, settings.dkim_selector, settings.dkim_key.encode())
        quoted = (name or settings.site_name).replace("\\", "\\\\").replace('"', '\\"')
        self._composer = Composer(
            f'"{quoted}" <{address}>',
            reply_to=settings.support_address,
            dkim=self.signer,
            logo=logo,
        )
        self._templates = cache(self._environment)
        self._cached = lru_cache(maxsize=128)(self._render_with_blanks)

    def render(self, context: TemplateContext) -> RenderedMail:
        """Renders the mail's three templates with Jinja, without the cache that `fill` uses."""
        purpose = LINK_PURPOSE.get(context.kind)
        hours = life_of(purpose, context.link_hours) / HOUR if purpose else None
        variables = {
            "username": context.username,
            "email": context.email,
            "link": self._settings.mailed_link(purpose, context.token) if purpose and context.token else None,
            "hours": hours and (round(hours, 3) if hours % 1 else int(hours)),
            "time": context.time and moment(context.time).strftime("%Y-%m-%d %H:%M UTC"),
            "forced": context.forced,
            "reminder": context.reminder,
            "message": context.message,
            "caveats": context.caveats,
            "code": context.code,
            "change": context.change,
            "new_address": context.new_address,
            "minutes": CODE_LIFE // MINUTE,
        }
        templates = self._templates(self._language(context))
        subject, text, html = (
            templates.get_template(f"{context.kind}/{part}").render(variables) for part in PARTS
        )
        return RenderedMail(" ".join(subject.split()), text.strip() + "\n", html)

    def fill(self, context: TemplateContext) -> RenderedMail:
        """Returns what `render` does, but faster, by filling the blanks in a cached rendering.

        `benchmarks.changes` shows the gain.
        """
        if self._settings.templates_dir:
            return self.render(context)  # an override may do more with a name than print it
        minute = context.time and context.time // MINUTE * MINUTE
        subject, text, html = self._cached(
            context._replace(
                username=_NAME,
                token=context.token and _TOKEN,
                code=context.code and _CODE,
                email="",
                time=minute,
            )
        )
        token = context.token or ""
        if context.code:
            text, html = text.replace(_CODE, context.code), html.replace(_CODE, context.code)
        return RenderedMail(
            subject,
            text.replace(_TOKEN, token).replace(_NAME, context.username),
            html.replace(_TOKEN, token).replace(_NAME, escape(context.username)),
        )

    def _render_with_blanks(self, context: TemplateContext) -> RenderedMail:
        rendered = self.render(context)
        self._composer.expect(rendered.text, rendered.html)
        return rendered

    def mail(self, context: TemplateContext, message_id: str, date: float) -> Mail:
        """Returns the mail as a MIME message that is ready to send, signed if DKIM is set up."""
        subject, text, html = self.fill(context)
        return self._composer.compose(
            recipient=context.email,
            subject=subject,
            text=text,
            html=html,
            message_id=message_id,
            date=date,
            language=self._language(context),
        )

    def check(self) -> None:
        """Renders every mail, so that a broken override stops start-up and not a reset."""
        if (folder := self._settings.templates_dir) is None:
            return
        for path in sorted([*folder.glob("*/*.txt"), *folder.glob("*/*.html")]):
            if (path.parent.name in MAILS) != (path.name in PARTS):  # The folder or the file is misspelled.
                raise Problem(
                    f"{path} overrides nothing. Mails are {', '.join(MAILS)}, each with {', '.join(PARTS)}."
                )
        for path in sorted(folder.glob("pages/*.html")):
            try:
                self._templates("en").parse(read_text(path, "the template"))
            except jinja2.TemplateSyntaxError as error:
                raise Problem(f"{path}, line {error.lineno}: {error.message}") from None
        for kind, language in product(MAILS, self._settings.catalogues.available):
            plain = sample(kind, language)
            for context in (plain, plain._replace(forced=True, reminder=True, message="Sample message")):
                self._check(folder, context)
            if kind is DeliveryKind.RESET and self._settings.reset_method != "link":
                self._check(folder, plain._replace(code=SAMPLE_CODE, token=None))

    def _check(self, folder: Path, context: TemplateContext) -> None:
        try:
            rendered = self.render(context)
        except jinja2.TemplateSyntaxError as error:
            raise Problem(f"{error.filename}, line {error.lineno}: {error.message}") from None
        except Problem:
            raise
        except Exception as error:
            raise Problem(f"A template of `{context.kind}` in {folder} fails: {error}") from None
        for part, text in zip(PARTS[1:], rendered[1:], strict=True):
            if context.code and context.code not in text:
                raise Problem(
                    f"{context.kind}/{part} in {folder} leaves out {{{{ code }}}}, which RESET_METHOD needs."
                )
            if context.kind in LINK_PURPOSE and context.token and SAMPLE_TOKEN not in text:
                raise Problem(f"{context.kind}/{part} in {folder} leaves out {{{{ link }}}}.")

    def _language(self, context: TemplateContext) -> str:
        return self._settings.catalogues.first_of(context.language, self._settings.language)

    def _source(self, name: str) -> tuple[str, str, None] | None:
        for folder in self._folders:
            if (path := folder / name).is_file():
                return read_text(path, "the template"), str(path), None
        return None

    def _environment(self, language: str) -> jinja2.Environment:
        return templates.environment(
            jinja2.FunctionLoader(self._source), self._settings.catalogues, language, self._variables
        )
