"""`sparekey attach` for a directory: it shows what it finds and what is lacking, and changes nothing."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from sparekey.core import caveats
from sparekey.core.errors import Problem, Unavailable
from sparekey.stores.attaching import Attachment, AttachRequest
from sparekey.stores.ldap import preset as presets
from sparekey.stores.ldap import url
from sparekey.stores.ldap.client import Connection, Entry
from sparekey.stores.ldap.diagnosis import Examination, Fault
from sparekey.stores.ldap.directory import Directory, HiddenGroup
from sparekey.stores.ldap.passwords import attributes_to_read, kept_in_step
from sparekey.stores.ldap.store import DirectoryStore
from sparekey.stores.ldap.syntax import all_of, any_of, equals
from sparekey.stores.protocol import Depth

ADMIN_GROUPS = ["admin", "admins", "administrators", "directory administrators", "domain admins"]
ADMIN_GROUPS += ["ldapadmins", "ldap-admins", "ldap_admins", "ldap admins"]
GROUP_CLASSES = ("groupOfNames", "groupOfUniqueNames", "posixGroup")

Line = tuple[str, str]  # A label, and its text.


def attach(request: AttachRequest) -> Attachment:
    earlier = request.earlier if request.earlier.get("accounts_url") == request.target else {}
    if not (user := request.user or earlier.get("accounts_user")):
        raise Problem("Name the service account with --bind DN.")
    if not request.secrets.accounts_password:
        raise Problem("Set SPAREKEY_ACCOUNTS_PASSWORD to the service account's password.")
    ca_file = request.secrets.accounts_ca_file or earlier.get("accounts_ca_file")
    own = request.preset or earlier.get("accounts_preset")
    chosen: dict[str, Any] = {
        "accounts_url": request.target,
        "accounts_kind": request.kind,
        "accounts_user": user,
        "accounts_ca_file": ca_file and Path(ca_file).resolve(),
        "accounts_preset": presets.own_keys(Path(own) if isinstance(own, str) else own),
    }
    try:
        for step in (_find_kind_and_base, _find_attributes_and_admins):
            with closing(_open(request, chosen)) as directory:
                step(directory, chosen)
        with closing(_open(request, chosen)) as directory:
            lacks_addresses = _report(request, directory)
            if request.prove:
                _prove(request, directory, request.prove)
    except Unavailable as outage:
        raise Problem(f"{outage} Nothing was written.") from None
    chosen["accounts_ca_file"] = ca_file and str(chosen["accounts_ca_file"])
    kept = {name: item for name, item in chosen.items() if item}
    return Attachment(kept, secrets=["accounts_password"], lacks_addresses=lacks_addresses)


def _open(request: AttachRequest, chosen: dict[str, Any]) -> Directory:
    return Directory(request.secrets.model_copy(update=chosen))


def _find_kind_and_base(directory: Directory, chosen: dict[str, Any]) -> None:
    chosen["accounts_kind"] = directory.preset.name
    if not directory.base:
        bases = directory.root.texts("defaultNamingContext") or directory.root.texts("namingContexts")
        if len(bases) != 1:
            raise Problem(
                f"End the URL in the base DN. The server has: {'; '.join(bases) or 'none that it shows'}."
            )
        chosen["accounts_url"] = url.with_base(chosen["accounts_url"], bases[0])


def _find_attributes_and_admins(directory: Directory, chosen: dict[str, Any]) -> None:
    """Adds to the operator's preset where this directory differs from the shipped one."""
    preset, found = directory.preset, dict[str, Any]()
    sample = directory.servers.run(lambda connection: Examination(directory, connection).sample)
    if sample and not any(entry.values(preset.username[0]) for entry in sample):
        found |= {"username": "cn"} if all(entry.values("cn") for entry in sample) else {}
    if not preset.admins:
        names = any_of(equals("cn", name) for name in ADMIN_GROUPS)
        query = all_of(names, any_of(equals("objectClass", name) for name in GROUP_CLASSES))
        groups = directory.servers.run(lambda connection: connection.search(directory.suffix, query, ()))
        found |= {"admins": sorted(group.dn for group in groups.entries)} if groups.entries else {}
    chosen["accounts_preset"] = found | chosen["accounts_preset"]


def _report(request: AttachRequest, directory: Directory) -> bool:
    """Shows what was found, and returns whether anyone lacks an address."""

    def examine(connection: Connection) -> tuple[list[Line], list[Fault], bool]:
        seen = Examination(directory, connection)
        faults = list(seen.faults(Depth.EVERY_ACCOUNT))
        with suppress(HiddenGroup):  # It is among the faults.
            if seen.sample and seen.accounts:
                lines = [*_about_the_people(directory, connection, seen), *_about_a_reset(directory, seen)]
                return lines, faults, any(account.active and not account.email for account in seen.accounts)
        return [], faults, False

    root, preset = directory.root, directory.preset
    is_guessed = not (request.kind or presets.recognise(root))
    title = "Not one that Sparekey knows, so it is treated as OpenLDAP" if is_guessed else preset.title
    request.show("Directory", title + " (Samba)" * root.text("vendorName").startswith("Samba"))
    tls = directory.servers.run(lambda connection: connection.is_encrypted)
    request.show(
        "Servers",
        f"{', '.join(map(str, directory.servers.all))}, {'with verified' if tls else 'without'} TLS",
    )
    lines, faults, lacks_addresses = directory.servers.run(examine)
    for label, text in lines:
        request.show(label, text)
    _show_faults(request, directory, faults)
    if not lines:
        raise Problem(
            "No account could be read. Check the base DN and the rights above. Nothing was written."
        )
    return lacks_addresses


def _about_the_people(directory: Directory, connection: Connection, seen: Examination) -> Iterator[Line]:
    preset, accounts = directory.preset, seen.accounts
    counts = {
        "disabled": sum(not account.active for account in accounts),
        "privileged": sum(bool(account.privileged) for account in accounts),
        "with SSO only": sum(account.sso_only for account in accounts),
        "without an address": sum(not account.email for account in accounts),
    }
    some = "".join(f", {count:,} {what}" for what, count in counts.items() if count)
    yield "People", f"{len(accounts):,} under {directory.base}{some}"
    yield "Filter", preset.filter
    named = f"id={preset.id}, username={' or '.join(preset.username)}"
    yield "Attributes", f"{named}, addresses={' and '.join(preset.addresses) or 'none'}"
    if others := _other_addresses(directory, seen.sample):
        yield (
            "Also found",
            f"Addresses in {', '.join(others)}. To mail links there, list it in a preset's `addresses`.",
        )
    if groups := [directory.roles(connection).admins.groups[dn] for dn in preset.admins]:
        count = sum(account.admin for account in accounts)
        reset = "" if preset.allow_privileged else ", and get no public reset"
        yield "Admins", f"{count:,} in {'; '.join(groups)}. They may open the admin panel{reset}."


def _about_a_reset(directory: Directory, seen: Examination) -> Iterator[Line]:
    preset = directory.preset
    if preset.is_active_directory:
        how = "sets unicodePwd, twice so that the old password stops at once, and clears lockoutTime."
    else:
        how = "has the server set userPassword by Password Modify, which ends a lock by wrong tries."
    followers = dict.fromkeys(name for entry in seen.sample for name in kept_in_step(preset, entry))
    yield "A reset", how + f" It also writes {', '.join(followers)}." * bool(followers)
    if marks := preset.policy_marks:
        yield (
            "Policy",
            f"If it would demand a second change or a wait, Sparekey writes {', '.join(marks)}.",
        )
    reason = seen.why_no_undo()
    yield "Undo", f"A forced reset has none, since {reason}." if reason else "A forced reset can be undone."
    yield "Cannot end", caveats.for_admin([caveats.Caveat.SESSIONS]) or ""


def _other_addresses(directory: Directory, sample: list[Entry]) -> list[str]:
    """Returns the attributes outside the preset that look as if they held a mail address."""
    used = {name.lower() for name in (*directory.preset.addresses, *directory.preset.username)}
    found = Counter(
        name
        for entry in sample
        for name in entry.attributes.keys() - used
        if re.search("mail|addresses", name) and "@" in entry.text(name)
    )
    return [name for name, _ in found.most_common()]


def _show_faults(request: AttachRequest, directory: Directory, faults: list[Fault]) -> None:
    for status, text, lines in faults:
        label = "Lacks" if lines else {"ok": "Note", "warning": "Warning", "failed": "Failed"}[status]
        request.show(label, f"{text} {directory.preset.grant_by}" if lines else text)
        for line in ["", *lines, ""] if lines else ():
            request.quote(line)


def _prove(request: AttachRequest, directory: Directory, name: str) -> None:
    """Signs in as one person, and checks that the service account could reset their password."""
    found = DirectoryStore(directory).by_names_or_addresses([name]).get(name, [])
    if len(found) != 1:
        raise Problem(
            f"{len(found) or 'No'} accounts have the name or address {name!r}. Nothing was written."
        )
    account, more = found[0], attributes_to_read(directory.preset)
    password = request.ask_password(account.username)
    if not (
        entry := directory.servers.run(lambda connection: directory.entry(connection, account.id, *more))
    ):
        raise Problem(f"{account.username} has just been deleted. Nothing was written.")
    if (result := directory.servers.run_apart(lambda own: own.bind(entry.dn, password))).code:
        raise Problem(
            f"The directory does not take this password for {entry.dn} ({result}). Nothing was written."
        )
    faults = directory.servers.run(
        lambda connection: list(Examination(directory, connection).unwritable([entry]))
    )
    if account.privileged:
        outcome = f"They are {account.privileged}, so they get no public reset."
    elif faults or not (account.email and account.active) or account.sso_only:
        outcome = (
            "But a reset by mail would not work for them" + " without an address" * (not account.email) + "."
        )
    else:
        outcome = f"The service account may reset it, and the link would go to {account.email}."
    request.show("Proved", f"{entry.dn} signs in with this password. {outcome}")
    _show_faults(request, directory, [] if account.privileged else faults)
