"""Parses YAML and JSON into a tree that knows where in the text each value is.

One value can then be replaced while every other byte stays, which no library's dump achieves.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import yaml

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # The first is ten times as fast.
_JSON_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[\[\]{}]|[^\s\[\]{},:]+')
_NULLS = ("", "~", "null", "Null", "NULL")
_MERGE = "<<"
_MAX_REPEATS = 100_000  # How many keys aliases may repeat, beyond one for each character of the text.


@dataclass(eq=False, slots=True)
class Scalar:
    """A text, number or flag, as text. Null is the empty text."""

    text: str
    start: int
    end: int
    line: int
    is_plain: bool = False  # It has no quotes, and is no block.
    in_flow: bool = False  # It stands between brackets or braces.
    is_borrowed: bool = False  # What stands at its place is an alias, or the merge key that brings it.
    is_merged: bool = False
    is_shared: bool = False  # An alias repeats it elsewhere.
    tag: str | None = None


@dataclass(eq=False, slots=True)
class Collection:
    """A mapping or a list. A list's keys are empty, and a mapping's may repeat."""

    is_mapping: bool
    line: int
    in_flow: bool
    pairs: list[tuple[str, "Scalar | Collection"]] = field(default_factory=list)
    is_shared: bool = False

    def all(self, key: str) -> "list[Scalar | Collection]":
        return [node for name, node in self.pairs if name == key] if self.is_mapping else []


Node = Scalar | Collection


class BadSyntax(ValueError):
    """The text cannot be parsed. The message names the line, and quotes nothing of the text."""


def parse(text: str, *, must_be_json: bool = False) -> tuple[Node | None, bool]:
    """Returns the tree, which is None for an empty text, and whether the text is JSON."""
    try:
        json.loads(text, parse_int=str)
    except json.JSONDecodeError as error:
        if must_be_json:
            raise BadSyntax(f"line {error.lineno}: not valid JSON: {error.msg}") from None
        return _from_yaml(text), False
    except RecursionError:
        raise BadSyntax("line 1: its values are nested too deeply") from None
    return _from_json(text), True


class _Builder:
    """Puts nodes together as a parser meets them."""

    def __init__(self) -> None:
        self.top = Collection(False, 1, False)
        self._open = [self.top]
        self._members: list[list[Node]] = [[]]

    @property
    def in_flow(self) -> bool:
        return self._open[-1].in_flow

    def add(self, node: Node) -> None:
        self._members[-1].append(node)

    def begin(self, node: Collection) -> None:
        self.add(node)
        self._open.append(node)
        self._members.append([])

    def end(self) -> None:
        node, members = self._open.pop(), self._members.pop()
        if not node.is_mapping:
            node.pairs = [("", each) for each in members]
            return
        merges = []
        for key, value in zip(members[::2], members[1::2], strict=True):
            if isinstance(key, Scalar) and key.is_plain and key.text == _MERGE:
                merges.append((key, value))
            elif isinstance(key, Scalar):
                node.pairs.append((key.text, value))
        for key, value in merges:
            _merge(node, key, value)


def _from_json(text: str) -> Node:
    builder, line, seen = _Builder(), 1, 0
    for token in _JSON_TOKEN.finditer(text):
        word, line, seen = token[0], line + text.count("\n", seen, token.start()), token.start()
        if word in ("{", "["):
            builder.begin(Collection(word == "{", line, True))
        elif word in ("}", "]"):
            builder.end()
        elif word.startswith('"'):
            builder.add(Scalar(json.loads(word) if "\\" in word else word[1:-1], *token.span(), line))
        else:
            builder.add(Scalar("" if word == "null" else word, *token.span(), line, is_plain=True))
    builder.end()
    return builder.top.pairs[0][1]


def _from_yaml(text: str) -> Node | None:
    builder, anchors, aliased = _Builder(), dict[str, Node](), list[Node]()
    repeats = 0
    for event in _events(text):
        start, end, line = event.start_mark.index, event.end_mark.index, event.start_mark.line + 1  # type: ignore[union-attr]
        node: Node
        if isinstance(event, yaml.AliasEvent):
            if (target := anchors.get(event.anchor or "")) is None:
                raise BadSyntax(f"line {line}: not valid YAML: an alias has no anchor")
            if isinstance(target, Scalar):
                target.is_shared = True
                target = Scalar(target.text, start, end, line, is_borrowed=True, tag=target.tag)
            else:
                aliased.append(target)
                if (repeats := repeats + len(target.pairs)) > _MAX_REPEATS + len(text):
                    raise BadSyntax(f"line {line}: its aliases repeat too much")
            builder.add(target)
            continue
        if isinstance(event, yaml.ScalarEvent):
            value = "" if not event.style and event.value in _NULLS else event.value
            builder.add(node := Scalar(value, start, end, line, not event.style, builder.in_flow))
            node.tag = None if event.tag == "tag:yaml.org,2002:str" else event.tag
        elif isinstance(event, yaml.CollectionStartEvent):
            node = Collection(isinstance(event, yaml.MappingStartEvent), line, bool(event.flow_style))
            builder.begin(node)
        else:
            if isinstance(event, yaml.CollectionEndEvent):
                builder.end()
            continue
        if event.anchor:
            anchors[event.anchor] = node
    builder.end()
    documents = [node for _, node in builder.top.pairs if isinstance(node, Collection) or node.text]
    if len(documents) > 1:
        raise BadSyntax(f"line {documents[1].line}: a second YAML document starts, and only one can be read")
    if aliased:
        _mark_repeats(builder.top)
    return next(iter(documents), None)


def _events(text: str) -> Iterator[yaml.Event]:
    try:
        yield from yaml.parse(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise BadSyntax(f"line {line}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise BadSyntax("line 1: not valid YAML: it has control characters") from None


def _merge(node: Collection, key: Scalar, merged: Node) -> None:
    """Gives a mapping the keys that its merge key brings, and that it does not have itself."""
    if isinstance(merged, Scalar):
        return
    for source in [merged] if merged.is_mapping else [each for _, each in merged.pairs]:
        own = {name for name, _ in node.pairs}
        for name, value in source.pairs if isinstance(source, Collection) else ():
            if name in own:
                continue
            if isinstance(value, Scalar):
                value.is_shared = True
                value = Scalar(
                    value.text, key.start, key.start, key.line, False, node.in_flow, True, True, tag=value.tag
                )
            node.pairs.append((name, value))


def _mark_repeats(top: Collection) -> None:
    """Marks as shared all that is within a mapping or a list that the document has more than once."""
    seen, waiting = set[Node](), list[tuple[Node, bool]]([(top, False)])
    while waiting:
        node, is_repeat = waiting.pop()
        is_repeat = is_repeat or node in seen
        if is_repeat and node.is_shared:
            continue
        seen.add(node)
        node.is_shared = node.is_shared or is_repeat
        if isinstance(node, Collection):
            waiting += [(each, is_repeat) for _, each in node.pairs]
