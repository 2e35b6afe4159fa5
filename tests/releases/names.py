"""Lists the names that are stored, cross the broker or stand in the API: python -m tests.releases.names

Its output at the last release is names.txt. Today's code may add lines to that, and never lose one.
"""

from enum import StrEnum
from importlib import import_module
from inspect import getmembers, isclass
from pkgutil import walk_packages

from fastapi.routing import APIRoute

from api_shim.http.auth import scopes_for
from sparekey.broker import rpc
from sparekey.core.values import Value
from workers import tasks

# The enums whose values are stored or sent, each by one value that only it has.
_STORED_ENUMS = {
    "sparekey.hash",
    "reset_by_name",
    "handoff",
    "admin_reset",
    "job_hooks",
    "untried",
    "undoing",
}
_STORED_ENUMS |= {"acting_admin", "still_locked", "sessions_linger"}


def members(package):
    modules = walk_packages(import_module(package).__path__, f"{package}.")
    scripts = "__main__", "migrations.env"
    loaded = (import_module(found.name) for found in modules if not found.name.endswith(scripts))
    return [member for module in loaded for _, member in getmembers(module)]


def classes():
    return set(filter(isclass, members("sparekey")))


def names():
    for flow in tasks.FLOWS:
        signature = rpc.signature(flow)
        yield f"task {signature.task} on {signature.queue}"
        yield from (f"task {signature.task} takes {n} {name}" for n, name in enumerate(signature.parameters))
    for found in classes():
        if issubclass(found, Value) and found is not Value:
            yield f"value {(tag := found.__struct_config__.tag)}"
            yield from (f"value {tag} has {field}" for field in found.__struct_encode_fields__)
        elif hasattr(found, "stored_as"):
            yield from (f"shared {found.stored_as} has {field}" for field in found.__struct_encode_fields__)
        elif issubclass(found, StrEnum):
            yield from (
                f"enum with {mark} has {each}" for mark in _STORED_ENUMS & set(found) for each in found
            )
    for member in members("api_shim.routes"):
        for route in member.routes if type(member).__name__ == "APIRouter" else ():
            if isinstance(route, APIRoute) and route.include_in_schema:
                where = f"route {min(route.methods)} {route.path}"
                yield f"{where} is {route.name}, for keys of {' '.join(scopes_for(route.name))}"


if __name__ == "__main__":
    print(*sorted(set(names())), sep="\n")
