"""The JMESPath expressions of an API preset, and the texts that hold them in `{braces}`."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, TypeVar

import jmespath
from jmespath import functions
from jmespath.exceptions import JMESPathError
from jmespath.visitor import TreeInterpreter

F = TypeVar("F", bound=Callable[..., Any])

# A quoted text, which runs to the end if it is not closed, or any other character.
_TOKEN = re.compile(r"""(['"`])(?:\\.|(?!\1).)*+\1?|.""", re.DOTALL)
# In these, only the first child reads the names in scope. The others read what it has picked.
_CHAINS = ("subexpression", "index_expression", "pipe", "projection", "filter_projection", "value_projection")


def _takes(*types: str) -> Callable[[F], F]:
    arguments: list[Any] = [{"types": [each]} for each in types]
    return functions.signature(*arguments)


class _Functions(functions.Functions):
    """The functions that presets have beside JMESPath's own."""

    @_takes("object")
    def _func_items(self, mapping: dict[str, Any]) -> list[list[Any]]:
        return [list(pair) for pair in mapping.items()]

    @_takes("object", "array-string")
    def _func_omit(self, mapping: dict[str, Any], keys: list[str]) -> dict[str, Any]:
        return {key: item for key, item in mapping.items() if key not in keys}

    @_takes("string")
    def _func_lower(self, text: str) -> str:
        return text.lower()

    @_takes("string", "string")
    def _func_match(self, text: str, pattern: str) -> str | None:
        found = re.search(pattern, text)
        return found[min(found.re.groups, 1)] if found else None


_FUNCTIONS = _Functions()
# `jmespath.search` makes one of these each time, which costs more than most expressions do.
_INTERPRETER = TreeInterpreter(jmespath.Options(custom_functions=_FUNCTIONS))


@cache
def _parsed(expression: str) -> Any:
    try:
        return jmespath.compile(expression).parsed
    except JMESPathError:
        raise ValueError(f"{expression!r} is not JMESPath") from None


def pick(expression: str, data: Any) -> Any:
    """Returns what the expression picks from the data. A function given the wrong type makes that None."""
    try:
        return _INTERPRETER.visit(_parsed(expression), data)
    except (ValueError, TypeError, OverflowError, RecursionError, re.error):
        return None  # Their text holds the data, which may be a password.


def holds(expression: str, data: Any) -> bool:
    """Returns whether the expression picks anything but null, false, 0 or something empty."""
    return bool(pick(expression, data))


def names_in(expression: str) -> set[str]:
    """Returns the names that an expression reads. Raises ValueError if it is malformed."""
    try:
        return set(_names(_parsed(expression), is_read=True))
    except RecursionError:
        raise ValueError("the expression is nested too deeply") from None


def _names(node: Mapping[str, Any], *, is_read: bool) -> Iterator[str]:
    if node["type"] == "field" and is_read:
        yield node["value"]
    if node["type"] == "function_expression" and not hasattr(_FUNCTIONS, f"_func_{node['value']}"):
        raise ValueError(f"there is no function {node['value']}()")
    if node["type"] == "subexpression" and node["children"][0]["type"] == "not_expression":
        raise ValueError("JMESPath reads `!a.b` as `(!a).b`, which is always null; write `!(a.b)`")
    for place, child in enumerate(each for each in node["children"] if isinstance(each, dict)):
        is_nested = node["type"] == "expref" or (node["type"] in _CHAINS and place > 0)
        yield from _names(child, is_read=is_read and not is_nested)


@cache
def parts_of(template: str) -> tuple[str, ...]:
    """Splits a text at its `{...}`. The parts at odd places are the expressions."""
    parts, place = [], 0
    while (opening := template.find("{", place)) >= 0:
        depth = 0
        for token in _TOKEN.finditer(template, opening):
            if not (depth := depth + (token[0] == "{") - (token[0] == "}")):
                break
        else:
            raise ValueError(f"{template!r} has a {{ that is never closed")
        parts += [template[place:opening], template[opening + 1 : token.start()]]
        place = token.end()
    return (*parts, template[place:])


def names_in_templates(templates: Any) -> set[str]:
    """Returns the names that are read by a text, or by any text within lists and mappings."""
    if isinstance(templates, str):
        return {name for expression in parts_of(templates)[1::2] for name in names_in(expression)}
    within = list(templates.values()) if isinstance(templates, dict) else templates
    return set().union(*map(names_in_templates, within)) if isinstance(within, list | tuple) else set()
