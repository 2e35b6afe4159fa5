"""What the service account can see of a directory's password policy."""

from typing import NamedTuple

from sparekey.stores.ldap.client import PASSWORD_POLICY, Connection, Entry
from sparekey.stores.ldap.preset import PolicyAttributes, Preset
from sparekey.stores.ldap.times import TICKS, seconds_of
from sparekey.stores.protocol import GuessLimit

ASSUMED_MAX_FAILURES = 3  # 389 DS's default, and the lowest in common use.
MAX_POLICIES = 100


class Policy(NamedTuple):
    """The strictest of the policies, since which one applies to whom is in a config that we cannot read."""

    is_known: bool = True
    guess_limit: GuessLimit | None = None
    min_length: int = 0  # It is 0 unless all policies agree.
    takes_hashes: bool = True
    needs_old_password: bool = False
    has_minimum_age: bool = False


def read_policy(connection: Connection, preset: Preset, root: Entry, suffix: str) -> Policy:
    names = preset.policy
    wanted = [names.min_length, names.max_failures, names.failure_window, *filter(None, [names.locks])]
    wanted += ["pwdCheckQuality", "pwdSafeModify", "pwdMinAge", "pwdAttribute"]
    if names.entries.startswith("("):
        found = connection.search(suffix, names.entries, wanted, most=MAX_POLICIES).entries
    else:
        found = list(filter(None, [connection.read(names.entries or suffix, wanted)]))
    if entries := [each for each in found if each.attributes]:
        lengths = {each.number(names.min_length) for each in entries}
        policy = Policy(
            True,
            _strictest([limit for each in entries if (limit := _guess_limit(each, names))]),
            lengths.pop() if len(lengths) == 1 else 0,
            all(each.number("pwdCheckQuality") < 2 for each in entries),
            any(_is_on(each, "pwdSafeModify") for each in entries),
            any(each.number("pwdMinAge") for each in entries),
        )
    elif names.entries.startswith("(") and PASSWORD_POLICY not in root.texts("supportedControl"):
        policy = Policy()
    else:
        policy = Policy(False, GuessLimit(ASSUMED_MAX_FAILURES, None), takes_hashes=False)
    if preset.max_failures is None:
        return policy
    window = policy.guess_limit.seconds if policy.guess_limit else None
    return policy._replace(
        guess_limit=GuessLimit(preset.max_failures, window) if preset.max_failures else None
    )


def is_one_try_from_a_lock(entry: Entry, names: PolicyAttributes, limit: GuessLimit, now: float) -> bool:
    """Returns whether the directory would lock the account at its next wrong password, from anywhere."""
    since = now - limit.seconds if limit.seconds else 0
    if names.last_failure:
        failures = entry.number(names.failures) * _is_after(entry, names.last_failure, since)
    elif names.failures_end:
        failures = entry.number(names.failures) * _is_after(entry, names.failures_end, now)
    else:
        failures = sum((seconds_of(text, "time") or 0) > since for text in entry.texts(names.failures))
    return failures >= max(1, limit.failures - 1)


def _is_after(entry: Entry, attribute: str, moment: float) -> bool:
    text = entry.text(attribute)
    return (seconds_of(text, "filetime" if text.isdigit() else "time") or 0) > moment


def _guess_limit(policy: Entry, names: PolicyAttributes) -> GuessLimit | None:
    if not (failures := policy.number(names.max_failures)) or (
        names.locks and not _is_on(policy, names.locks)
    ):
        return None
    window = policy.number(names.failure_window)  # Active Directory writes a span as negative ticks.
    return GuessLimit(failures, (window if window >= 0 else -window / TICKS) or None)


def _strictest(limits: list[GuessLimit]) -> GuessLimit | None:
    if not limits:
        return None
    windows = [each.seconds or 0 for each in limits]
    return GuessLimit(min(each.failures for each in limits), max(windows) if all(windows) else None)


def _is_on(policy: Entry, attribute: str) -> bool:
    return policy.text(attribute).lower() in ("true", "on")
