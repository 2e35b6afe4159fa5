"""`sparekey attach https://APP`: recognises the app in public, and only then calls it as its admin."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from sparekey.core import caveats
from sparekey.core.account import Account
from sparekey.core.errors import Problem, Unavailable
from sparekey.settings import Settings
from sparekey.settings.sources import read_yaml
from sparekey.stores import presets
from sparekey.stores.api.address import checked_url
from sparekey.stores.api.client import ApiClient, BadAnswer
from sparekey.stores.api.store import ApiStore, with_an_api
from sparekey.stores.attaching import Attachment, AttachRequest
from sparekey.stores.presets.api_model import Meaning
from sparekey.stores.presets.model import Preset
from sparekey.stores.protocol import Depth, StoreOptions

NO_ANSWER = "nothing."


def attach(request: AttachRequest) -> Attachment:
    """Shows what a reset would send to the app, and changes nothing there."""
    url, settings = (
        checked_url(request.target),
        request.secrets.model_copy(update={"accounts_user": request.user}),
    )
    kind, own = _own_preset(url, request)
    try:
        preset = _recognised(url, kind, own, settings)
        with closing(client := ApiClient(url, preset, settings)):
            request.show(
                "App", f"{preset.title or 'That of your preset'}, by its API at {client.address.url}"
            )
            if warning := client.address.warning:
                request.show("Warning", warning)
            client.require_credentials()
            accounts = _survey(ApiStore(client, preset.name, StoreOptions(settings)), request, warning)
    except Unavailable as outage:
        raise Problem(f"{outage} Nothing was written.") from None
    chosen: dict[str, Any] = {
        "accounts_url": url,
        "accounts_kind": preset.name,
        "accounts_preset": _as_data(own),
        "accounts_user": request.user,
        "accounts_ca_file": settings.accounts_ca_file and str(settings.accounts_ca_file.resolve()),
        "cookie_prefix": "sparekey_",
    }
    secret = "accounts_password" if request.user else "accounts_token"
    return Attachment(
        {name: item for name, item in chosen.items() if item},
        None if preset.is_framework else preset.title or None,
        [secret] if getattr(settings, secret) else [],
        lacks_addresses=any(each.active and not (each.email or each.privileged) for each in accounts),
    )


def _recognised(
    url: str, kind: str | None, own: Path | Mapping[str, Any] | None, settings: Settings
) -> Preset:
    """Returns the preset of the app at this URL. It sends no secret."""
    if kind or (own and _is_whole(_as_data(own))):
        preset = with_an_api(presets.load(kind, own))
        if fault := _misfit(url, preset, settings):
            raise Problem(
                f"{url} does not answer as {preset.title or 'the preset'} would, so no secret was sent. It "
                f"answered with {fault} Check the URL. If a proxy hides that path, give --preset a file that "
                "says `api: {recognised_by: []}`."
            )
        return preset
    known = [
        preset for preset in map(presets.load, presets.names()) if preset.api and preset.api.recognised_by
    ]
    faults: dict[str, str | None] = {}
    for place, preset in enumerate(known):
        try:
            faults[preset.name] = _misfit(url, preset, settings)
        except Unavailable:
            # A firewall may hang up on another app's paths. But a host that is silent twice is down.
            if place == 1 and NO_ANSWER in faults.values():
                raise
            faults[preset.name] = NO_ANSWER
    if len(fitting := [name for name, fault in faults.items() if not fault]) == 1:
        return with_an_api(presets.load(fitting[0], own))
    if fitting:
        raise Problem(f"{url} answers as each of these would: {', '.join(fitting)}. Say which with --kind.")
    usual = "".join(
        f" It mostly answered with {fault}" for fault, _ in Counter(faults.values()).most_common(1)
    )
    raise Problem(
        f"{url} is no app that Sparekey knows by its API, so no secret was sent.{usual} Check the URL, "
        f"with any path below which the app lives. Known are {', '.join(faults)}. For another app, use "
        "--preset or --command."
    )


def _own_preset(url: str, request: AttachRequest) -> tuple[str | None, Path | Mapping[str, Any] | None]:
    """Returns the kind and the operator's preset: as they were given, or as the earlier config has them."""
    earlier = request.earlier.get("accounts_preset") if request.earlier.get("accounts_url") == url else None
    if request.preset or not earlier:
        return request.kind, request.preset
    kind = request.kind or request.earlier.get("accounts_kind")
    return kind, Path(earlier) if isinstance(earlier, str) else earlier


def _as_data(own: Path | Mapping[str, Any] | None) -> Any:
    return read_yaml(own, "the preset") if isinstance(own, Path) else own


def _is_whole(given: Any) -> bool:
    """Returns whether the operator's preset describes an app of its own, and changes no shipped one."""
    api = given.get("api") if isinstance(given, dict) else None
    return not isinstance(api, dict) or {"list", "fields"} <= api.keys()


def _misfit(url: str, preset: Preset, settings: Settings) -> str | None:
    """Returns what the app answered, if that is not what the preset expects."""
    with closing(ApiClient(url, preset.model_copy(update={"title": ""}), settings)) as client:
        try:
            client.recognise()
        except BadAnswer as bad:
            return bad.answer.fault
    return None


def _survey(store: ApiStore, request: AttachRequest, shown: str | None) -> list[Account]:
    findings = store.diagnose(Depth.EVERY_ACCOUNT)
    for failure in (each for each in findings if each.status == "failed"):
        raise Unavailable(failure.detail)
    accounts = store.kept.all()
    proof = _proof(store, request, request.prove) if request.prove else None
    for label, text in _report(store, accounts, proof):
        request.show(label, text)
    for warning in (each.detail for each in findings if each.detail != shown):
        request.show("Warning", warning)
    return accounts


def _proof(store: ApiStore, request: AttachRequest, name: str) -> str:
    if not store.api.check:
        raise Problem("--prove needs a `check` in the preset, and this one has none.")
    if len(found := store.by_loose_names_or_addresses([name]).get(name, [])) != 1:
        raise Problem(f"Expected one account named {name!r}; found {len(found)}. Nothing was written.")
    username = found[0].username
    verdict = store.sign_in(found[0], request.ask_password(username))
    if verdict is Meaning.OK:
        return f"{username!r} signed in with that password."
    if verdict is Meaning.SECOND_FACTOR:
        return f"The app took the password of {username!r}, and asked for a second factor."
    why = (
        "says that it is wrong"
        if verdict is Meaning.WRONG
        else "cannot check it for this account. Name another"
    )
    raise Problem(f"{username!r} was not signed in with that password: the app {why}. Nothing was written.")


def _report(store: ApiStore, accounts: list[Account], proof: str | None) -> Iterator[tuple[str, str]]:
    api = store.api
    counts = {
        "with an address": sum(bool(each.email) for each in accounts),
        "with an admin's rights": sum(each.admin for each in accounts),
        "deactivated": sum(not each.active for each in accounts),
        "SSO-only": sum(each.sso_only for each in accounts),
    }
    among = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    yield "Accounts", f"{len(accounts):,}" + f" ({among})" * bool(among)
    untried = "None. `--prove NAME` signs in with a real password." if api.check else "None."
    yield "Proof", proof or untried
    yield "A reset", "sends this, and nothing else that changes the app:"
    for label, requests in (
        ("  set", api.set_password),
        ("  sign out", api.sign_out),
        ("  check", api.check),
    ):
        yield from ((label, each.label) for each in requests)
    yield "Cannot end", caveats.for_admin(store.caveats()) or "Nothing: a reset ends every session."
    yield "No undo", "The app shows no hashes, so a forced reset cannot be undone."
    for account in (each for each in accounts if each.privileged):
        yield "Left alone", f"{account.username!r} is {account.privileged}, and gets no reset."
    yield from (("Note", note) for note in api.notes)
