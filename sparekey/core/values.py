"""Values that travel between the shim and a worker."""

import msgspec


class Value(msgspec.Struct, frozen=True, tag=True, tag_field="@", omit_defaults=True):
    """Its class name goes with it, so that a union of values can be decoded."""


class Origin(Value, frozen=True):
    """Who asked, from where, and under which request id."""

    request_id: str
    actor: str = "anonymous"
    ip: str | None = None
    language: str | None = None

    def acting_as(self, actor: str) -> "Origin":
        return msgspec.structs.replace(self, actor=actor)


class Refused(Value, frozen=True):
    """A password that the policy does not allow. `template` is in the catalogues."""

    rule: str
    template: str
    limit: int = 0

    @property
    def message(self) -> str:
        return self.template % {"limit": self.limit}
