"""The `sparekey mail` commands, which preview the mails and test the relay."""

import base64
import secrets
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from sparekey import settings
from sparekey.cli.options import Config
from sparekey.core import addresses
from sparekey.core.errors import Problem
from sparekey.settings import branding

app = typer.Typer(help="Preview the mails, or send a test.")

Language = Annotated[str | None, typer.Option(help="Else the LANGUAGE setting.")]


@app.command()
def preview(
    kind: Annotated[str | None, typer.Argument(help="One mail, such as reset. Else all.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write .html and .txt files there.")
    ] = None,
    language: Language = None,
    config: Config = None,
) -> None:
    """Render the mails with your branding and templates. Without --out, print their text."""
    from sparekey.core.delivery_kinds import MAILS, DeliveryKind
    from sparekey.mail.renderer import SAMPLE_CODE, Renderer, sample

    if kind is not None and kind not in MAILS:
        raise Problem(f"There is no mail {kind!r}. There are {', '.join(MAILS)}.")
    chosen = settings.load(config)
    renderer, logo = Renderer(chosen), branding.logo(chosen)
    renderer.check()
    _check_language(chosen, language)
    samples = {str(each): sample(each, language) for each in MAILS if kind in (None, each)}
    if plain := samples.get(DeliveryKind.ADMIN_RESET):
        samples[f"{plain.kind}-forced"] = plain._replace(
            forced=True, message="A sample of an admin's message."
        )
    if (plain := samples.get(DeliveryKind.RESET)) and chosen.reset_method != "link":
        token = plain.token if chosen.reset_method == "both" else None
        samples[f"{plain.kind}-code"] = plain._replace(code=SAMPLE_CODE, token=token)
    for each, context in samples.items():
        rendered = renderer.render(context)
        text = f"Subject: {rendered.subject}\n\n{rendered.text}"
        if out is None:
            sys.stdout.buffer.write(f"===== {each}\n{text}\n".encode())  # UTF-8, whatever the locale.
            continue
        inline = f"data:{logo.media_type};base64,{base64.b64encode(logo.data).decode()}" if logo else ""
        out.mkdir(parents=True, exist_ok=True)
        (out / f"{each}.txt").write_text(text, "utf-8")
        (out / f"{each}.html").write_text(rendered.html.replace("cid:logo", inline), "utf-8")
        print(out / f"{each}.html")


@app.command("test")
def send_sample(
    address: Annotated[str, typer.Argument(help="Who gets it.")],
    language: Language = None,
    config: Config = None,
) -> None:
    """Send a sample reset mail, whose link opens nothing, straight to the relay."""
    send_sample_by(settings.load(config), address, language)


def send_sample_by(chosen: settings.Settings, address: str, language: str | None = None) -> None:
    """Sends the sample mail by these settings, and prints the relay's reply or raises it as a Problem."""
    import asyncio

    from sparekey.core.delivery_kinds import DeliveryKind
    from sparekey.mail.connector import Connector, RelayDown
    from sparekey.mail.renderer import Renderer, sample
    from sparekey.mail.smtp import Connection, Sent

    _check_language(chosen, language)
    if (relay := chosen.relay) is None:
        raise Problem(
            "There is no relay to try. Set SPAREKEY_SMTP_URL, such as smtp://user:password@host:587."
        )
    renderer = Renderer(chosen)
    renderer.check()

    async def send() -> None:
        mail = renderer.mail(
            sample(DeliveryKind.RESET, language, addresses.checked(address)),
            secrets.token_hex(16),
            time.time(),
        )
        connection = Connection(Connector(relay))
        try:
            outcome = await connection.send(mail)
        finally:
            await connection.close()
        if not isinstance(outcome, Sent):
            raise Problem(f"{relay} did not take it: {outcome.reply}")
        print(f"Sent a sample reset mail, whose link opens nothing, through {relay}: {outcome.reply}")

    try:
        asyncio.run(send())
    except (RelayDown, addresses.BadAddress) as error:
        raise Problem(str(error)) from None


def _check_language(chosen: settings.Settings, language: str | None) -> None:
    if language not in (None, *(available := chosen.catalogues.available)):
        raise Problem(f"There is no language {language!r}. There are {', '.join(available)}.")
