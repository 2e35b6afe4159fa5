"""Values that travel between the shim and a worker."""

import msgspec

from sparekey.core.languages import N_

MAX_APP_WORDS = 500  # In characters: room for a list of rules, but not for a stack trace.


class Value(msgspec.Struct, frozen=True, tag_field="@", omit_defaults=True):
    """The base of all that crosses the broker as JSON.

    Each subclass spells out a `tag`, by which a union of values is decoded. Older shims and workers read
    that tag and the fields' names, so neither may change, whatever the class is called.
    """


def tag_of(value: object) -> str:
    """Returns the name under which a value crosses the broker and appears in the metrics."""
    assert isinstance(value, Value)
    return str(value.__struct_config__.tag)


class Origin(Value, frozen=True, tag="Origin"):
    """Who asked, from where, and under which request id."""

    request_id: str
    actor: str = "anonymous"
    ip: str | None = None
    language: str | None = None

    def acting_as(self, actor: str) -> "Origin":
        return msgspec.structs.replace(self, actor=actor)


class Refused(Value, frozen=True, tag="Refused"):
    """The outcome for a password that breaks a rule. `template` is the message, as the catalogues have it."""

    rule: str
    template: str
    limit: int = 0

    @classmethod
    def in_words_of_the_app(cls, words: str) -> "Refused":
        """Returns a refusal that quotes the app, as one short line."""
        line = " ".join("".join(each if each.isprintable() else " " for each in words).split())
        return cls("app_rule", line[:MAX_APP_WORDS]) if line else REFUSED_BY_THE_APP

    @property
    def message(self) -> str:
        return self.template.replace("%(limit)s", str(self.limit))


REFUSED_BY_THE_APP = Refused("app_rule", N_("This password cannot be used. Choose another."))
