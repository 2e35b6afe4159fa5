"""Accounts in a file that a preset describes: htpasswd, Dovecot's passwd-file, YAML or JSON."""

import hmac
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from sparekey.core import logs
from sparekey.core.account import Account
from sparekey.core.caveats import Caveat
from sparekey.core.data_dir import DataDir
from sparekey.core.errors import Problem, Unavailable, WriteFailed
from sparekey.core.findings import Finding
from sparekey.passwords import schemes
from sparekey.passwords.hasher import PasswordMatch
from sparekey.passwords.schemes import Scheme
from sparekey.settings import Settings
from sparekey.stores.abilities import CanChangeAddress, CanDelete, CanRegister, NewAccount
from sparekey.stores.files import hash_choice, stored_passwords, warnings
from sparekey.stores.files.document import Document
from sparekey.stores.files.entries import BETWEEN_HASHES, Entries
from sparekey.stores.files.password_lines import PasswordLines
from sparekey.stores.files.preset import FilePreset
from sparekey.stores.files.reload import Reload
from sparekey.stores.files.shared_file import SharedFile
from sparekey.stores.files.store import FileStore
from sparekey.stores.files.tree import BadSyntax
from sparekey.stores.hash_store import AccountChange
from sparekey.stores.protocol import Depth, NewPassword, StoreOptions, finding
from sparekey.stores.sql.stored_hashes import StoredHashes


def parse(path: Path, data: bytes, preset: FilePreset, without_password: str = "") -> Entries:
    """Returns what the file holds, or raises Problem if that is not what the preset says."""
    try:
        entries = (PasswordLines if preset.has_lines else Document)(data, preset, without_password)
    except BadSyntax as error:
        raise Problem(f"{path}, {error}.") from None
    if entries.unreadable and not entries.accounts:
        raise Problem(f"{path} holds no account. {warnings.expected(preset)}")
    return entries


class PasswordFile(FileStore[Entries]):
    """Changes the hashes in the file and nothing else, and then has the app reload if the preset says how."""

    lacks = (CanRegister, CanDelete, CanChangeAddress)

    def __init__(self, path: Path, preset: FilePreset, options: StoreOptions) -> None:
        self.name, self.preset, settings = preset.name, preset, options.settings
        super().__init__(SharedFile(path, in_place=preset.in_place), options)
        self.reload = Reload(preset, DataDir(settings.data_dir)) if preset.reload else None

    def parse(self, data: bytes) -> Entries:
        return parse(self.file.path, data, self.preset, self._without_password)

    def scheme_for(self, contents: Entries, settings: Settings) -> Scheme:
        recipe = hash_choice.choose(contents, self.preset, settings, self.file.path.name)
        return schemes.by_recipe(recipe, self.preset.password, settings.accounts_pepper, self.preset.hashes)

    def checkable(self, stored: str) -> str:
        first = stored.partition(BETWEEN_HASHES)[0]
        codec = self.scheme.codec
        return hash_choice.for_codec(
            first if codec.is_packed else stored_passwords.usual_spelling(first), codec
        )

    def check_password(self, account: Account | None, password: str) -> bool:
        stored = account.password_hash if account else ""
        if _is_plaintext_of(stored, password):
            return True
        return self.hasher.verify(password, self.checkable(stored)) is not PasswordMatch.WRONG

    def matches_any(self, account: Account, password: str, hashes: Iterable[str]) -> bool:
        return any(
            _is_plaintext_of(each, password) or self.hasher.matches_any(password, [self.checkable(each)])
            for each in hashes
        )

    def prepare_password(self, account: Account | None, password: str) -> NewPassword:
        return NewPassword(self._for_the_file(self.hasher.make(password)))

    def lock_hash(self) -> str:
        return self._for_the_file(super().lock_hash())

    def may_overwrite(self, account: Account) -> bool:
        return account.id not in self._contents.fixed  # As of the read that gave the account.

    def update(self, accounts: Collection[Account], change: AccountChange) -> list[Account]:
        if change.password_hash is None or change.email is not None:
            self.require(CanChangeAddress)
        return self._set_hashes(dict.fromkeys(accounts, change.password_hash or ""))

    def lock_out(self, accounts: Collection[Account], lock_hash: str) -> list[Account]:
        return self._set_for_a_job(dict.fromkeys(accounts, lock_hash))

    def restore(self, hashes: Mapping[Account, str]) -> list[Account]:
        return self._set_for_a_job(hashes)

    def _set_for_a_job(self, hashes: Mapping[Account, str]) -> list[Account]:
        if self.reload and hashes:
            self.reload.refuse_soon_after_a_failure()
        return self._set_hashes(hashes)

    def insert(self, new: NewAccount) -> Account | None:
        return self.require(CanRegister).add(new)

    def delete(self, account: Account) -> None:
        self.require(CanDelete)

    def caveats(self) -> list[Caveat]:
        remains = self.preset.remains | ({"restart": False} if self.reload else {})
        return [caveat for caveat in Caveat if (caveat.value, True) in remains.items()]

    def warm_up(self) -> None:
        """Also runs a reload that failed, or that a crash has left undone."""
        super().warm_up()
        if self.reload and self.reload.is_owed:
            try:
                self._set_hashes({}, catch_up=True)
            except Unavailable as error:
                logs.warning(str(error))

    def diagnose(self, depth: Depth) -> list[Finding]:
        writes = self._may_hash or depth is Depth.EVERY_ACCOUNT  # The shim may have the file read-only.
        found = self.reload.diagnose(depth, runs_it=writes) if self.reload else []
        try:
            with self.reading() as entries:
                if writes and (why := self.file.why_read_only()):
                    found.append(finding("failed", why))
                if depth >= Depth.SETUP:
                    texts = warnings.of(self.file, entries, self.preset, self.scheme.recipe)
                    found += [finding("warning", text) for text in texts]
                if depth is Depth.EVERY_ACCOUNT:
                    found += [finding("warning", text) for text in self._unchecked(entries)]
        except Unavailable as error:
            found.append(finding("failed", str(error)))
        return found

    def left_out(self) -> str | None:
        with self.reading() as entries:
            return warnings.left_out(self.file.path, entries, self.preset)

    def can_check(self, account: Account) -> bool:
        return bool(stored_passwords.plaintext(account.password_hash)) or super().can_check(account)

    def stored_hashes(self) -> StoredHashes:
        with self.reading() as entries:
            return hash_choice.stored_hashes(entries, self.preset)

    def _unchecked(self, entries: Entries) -> list[str]:
        names = [
            each.id for each in entries.accounts.values() if each.has_password and not self.can_check(each)
        ]
        said = "They can reset it, but until then cannot sign in to Sparekey."
        return [f"Sparekey cannot check the password of {warnings.some(names)}. {said}"] if names else []

    def _for_the_file(self, made: str) -> str:
        codec = self.scheme.codec
        text = (codec.unpack(made)[0] or b"").decode("latin-1") if codec.is_packed else made
        if not (text.isascii() and text.isprintable()) or (self.preset.has_lines and ":" in text):
            raise WriteFailed(
                f"{self.file.path.name} cannot hold a hash of {self.scheme.recipe}. Name another."
            )
        return text

    def _set_hashes(self, hashes: Mapping[Account, str], *, catch_up: bool = False) -> list[Account]:
        """Gives each unchanged account its hash, in one write and one reload. Returns those changed."""
        if not (hashes or catch_up):
            return []
        with self.file.locked(longer=self.reload.seconds if self.reload else 0):
            self.file.pause(self.preset.pause_seconds)
            with self.editing() as entries:
                same = entries.unchanged(hashes)
                if fixed := next((each.id for each in same if each.id in entries.fixed), None):
                    raise WriteFailed(f"The password of {fixed!r} cannot be changed: {entries.fixed[fixed]}.")
                before = {each.id: entries.accounts[each.id].password_hash for each in same}
                old = bytes(entries)
                entries.set_hashes({each.id: hashes[each] for each in same})
                new, changed = bytes(entries), [entries.accounts[each.id] for each in same]
                if self.reload and new != old:
                    self.reload.owe()
            if self.reload and (new != old or self.reload.is_owed):
                try:
                    self._have_it_reloaded(self.reload, changed)
                except Unavailable as error:
                    self._put_back(old, new, {each: before[each.id] for each in changed})
                    raise Unavailable(f"{error} The hashes are as they were before.") from None
        return changed

    def _have_it_reloaded(self, reload: Reload, changed: list[Account]) -> None:
        """Runs the reload. Raises Unavailable if it fails, or if the app has undone the change meanwhile."""
        try:
            reload.run()
            now = self.by_ids([each.id for each in changed])
            if any(each.id in now and now[each.id].password_hash != each.password_hash for each in changed):
                raise Unavailable("The app wrote other hashes to the file meanwhile.")
        except Unavailable as error:
            reload.failed(why := f"The app did not reload {self.file.path.name}. {error}")
            raise Unavailable(why) from None
        reload.succeeded()

    def _put_back(self, old: bytes, new: bytes, hashes: Mapping[Account, str]) -> None:
        """Undoes a write, so that a link stays good. What someone else has written since then is kept."""
        self.file.pause(self.preset.pause_seconds)
        if new != old and self.file.read() == new:
            self.file.save(new, old)
            return
        with self.editing() as entries:
            ours = (each for each in entries.unchanged(hashes) if each.id not in entries.fixed)
            entries.set_hashes({each.id: hashes[each] for each in ours})


def _is_plaintext_of(stored: str, password: str) -> bool:
    plain = stored_passwords.plaintext(stored.partition(BETWEEN_HASHES)[0])
    return bool(plain) and hmac.compare_digest((plain or "").encode(), password.encode())
