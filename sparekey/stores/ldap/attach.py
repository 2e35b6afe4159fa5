"""`sparekey attach` for a directory: it shows what it finds and what is lacking, and changes nothing."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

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
from sparekey.stores.ldap.syntax import all_of, any_of, dn_key, equals
from sparekey.stores.protocol import Depth

ADMIN_GROUPS = ["admin", "admins", "administrators", "directory administrators", "domain admins"]
ADMIN_GROUPS += ["ldapadmins", "ldap-admins", "ldap_admins", "ldap admins"]
GROUP_CLASSES = ("groupOfNames", "groupOfUniqueNames", "posixGroup")

Line = tuple[str, str]  # A label, and its text.


class _Findings(NamedTuple):
    lines: list[Line]
    faults: list[Fault]
    lacks_addresses: bool = False


def attach(request: AttachRequest) -> Attachment:
    earlier = _earlier_for(request)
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
            found = _report(request, directory)
            if request.prove:
                _prove(request, directory, request.prove, found.faults)
    except Unavailable as outage:
        raise Problem(f"{outage} Nothing was written.") from None
    chosen["accounts_ca_file"] = ca_file and str(chosen["accounts_ca_file"])
    kept = {name: item for name, item in chosen.items() if item}
    return Attachment(kept, secrets=["accounts_password"], lacks_addresses=found.lacks_addresses)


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


def _report(request: AttachRequest, directory: Directory) -> _Findings:
    """Shows what was found. Raises Problem if that includes no account."""
    root, servers = directory.root, directory.servers
    if request.kind or presets.recognise(root):
        request.show("Directory", directory.preset.title + " (Samba)" * ("Samba" in root.text("vendorName")))
    else:
        request.show("Directory", "Not one that Sparekey knows, so it is treated as OpenLDAP.")
    tls = "with verified TLS" if servers.run(lambda connection: connection.is_encrypted) else "without TLS"
    request.show("Servers", f"{', '.join(map(str, servers.all))}, {tls}")
    found = servers.run(partial(_examine, directory))
    for label, text in found.lines:
        request.show(label, text)
    _show_faults(request, directory, found.faults)
    if not found.lines:
        raise Problem("No account could be read. Check the base DN and the rights. Nothing was written.")
    return found


def _examine(directory: Directory, connection: Connection) -> _Findings:
    seen = Examination(directory, connection)
    faults = list(seen.faults(Depth.EVERY_ACCOUNT))
    with suppress(HiddenGroup):  # It is among the faults.
        if seen.sample and seen.accounts:
            lines = [*_about_the_people(directory, connection, seen), *_about_a_reset(directory, seen)]
            people = (each for each in seen.accounts if each.active and not each.privileged)
            return _Findings(lines, faults, not all(each.email for each in people))
    return _Findings([], faults)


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
    if others := ", ".join(_other_addresses(directory, seen.sample)):
        yield "Also found", f"Addresses in {others}. To mail links there, add it to a preset's `addresses`."
    if groups := [directory.roles(connection).admins.groups[dn] for dn in preset.admins]:
        reset = "The preset allows them a" if preset.allow_privileged else "They get no"
        yield "Admins", f"The members of {' and '.join(groups)}. {reset} public reset."
    yield "Admin panel", "opens for these admins." if preset.has_admins else "opens by the admin API key."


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


def _prove(request: AttachRequest, directory: Directory, name: str, shown: list[Fault]) -> None:
    """Signs in as one person, and checks that the service account could reset their password."""
    run, more = directory.servers.run, attributes_to_read(directory.preset)
    found = DirectoryStore(directory).by_names_or_addresses([name]).get(name, [])
    entry = run(lambda each: directory.entry(each, found[0].id, *more)) if len(found) == 1 else None
    if entry is None:
        many = len(found) or "No"
        raise Problem(f"{many} accounts have the name or address {name!r}. Nothing was written.")
    account, password = found[0], request.ask_password(found[0].username)
    if (said := directory.servers.run_apart(lambda own: own.bind(entry.dn, password))).code:
        raise Problem(f"{entry.dn} cannot sign in with this password ({said}). Nothing was written.")
    faults = [] if account.privileged else run(lambda each: Examination(directory, each).unwritable([entry]))
    obstacles = {
        f"they are {account.privileged}": account.privileged,
        "they count as disabled": not account.active,
        "their password is checked elsewhere": account.sso_only,
        "they have no address": not account.email,
        "the service account lacks a right": faults,
    }
    outcome = f"The service account may reset it, and the link would go to {account.email}."
    outcome = next((f"But {what}." for what, holds in obstacles.items() if holds), outcome)
    request.show("Proved", f"{entry.dn} signs in with this password. {outcome}")
    _show_faults(request, directory, [new for new in faults if all(new.lines != old.lines for old in shown)])


def _earlier_for(request: AttachRequest) -> Mapping[str, Any]:
    """Returns the config that is updated, if it is for the same people, even on other servers."""
    base = dn_key(url.parse(request.target).base)
    with suppress(Problem):
        if base in ((), dn_key(url.parse(str(request.earlier.get("accounts_url"))).base)):
            return request.earlier
    return {}
