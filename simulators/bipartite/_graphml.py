"""Reads a network in the GraphML layout of Waites et al."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from simulators.bipartite._network import HOUSEHOLD, Network, type_key
from targets import DataError, Table
from targets._internal import SPREADSHEET, announce, read_bytes, read_text, reading_of

_PERSON = "person"
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["'](?!(?i:utf))([\w.-]+)""")

Attributes = dict[str, str]


class _People(Table):
    """Nodes as the rows of a table, with errors that name the node."""

    def __init__(self, name: str, people: dict[str, Attributes]) -> None:
        labels = sorted({label for node in people.values() for label in node} - {_PERSON})
        rows = [(0, [who, *(node.get(label, "") for label in labels)]) for who, node in people.items()]
        super().__init__(name, [_PERSON, *labels], rows, SPREADSHEET)
        self._ids = list(people)

    def error(self, index: int, problem: str) -> DataError:
        return super().error(index, problem.replace("the row", "the node"))

    def _place(self, index: int) -> str:
        return f"{self.name}, node {self._ids[index]}"


def read_graphml(path: Path) -> Network:
    """Read a network in which each node's `type` is `person` or a type of place, and each edge is a membership."""
    root = _parse(path)
    nodes = _nodes(root, path.name)
    people = {name: node for name, node in nodes.items() if type_key(node["type"]) == _PERSON}
    if not people:
        raise DataError(f"{path.name}: no node has the type 'person', so there is nobody to simulate.")
    memberships = []
    for edge in _elements(root, "edge"):
        who, place = _ends(
            [edge.get(end, "").strip() for end in ("source", "target")], nodes, people, path.name
        )
        memberships.append((who, nodes[place]["type"], place))
        if type_key(nodes[place]["type"]) == HOUSEHOLD and "enriched" in nodes[place]:
            people[who]["enriched"] = nodes[place]["enriched"]
    network = Network.assemble(_People(path.name, people), memberships)
    network.describe()
    announce(reading_of(network.labels))
    return network


def _parse(path: Path) -> Element:
    try:
        return fromstring(_text(path).lstrip())
    except DefusedXmlException:
        raise DataError(
            f"{path.name} declares XML entities, which are not expanded. Export it as plain GraphML."
        ) from None
    except ParseError as error:
        raise DataError(f"{path.name} is not valid GraphML: {error}.") from None


def _text(path: Path) -> str:
    """Decode the file as it declares, unless an editor has changed the encoding and left the declaration."""
    data = read_bytes(path)
    if declared := _DECLARED_ENCODING.match(data):
        with suppress(UnicodeError, LookupError):
            return data.decode(declared[1].decode())
    return read_text(path)


def _elements(parent: Element, tag: str) -> Iterator[Element]:
    return parent.iterfind(f".//{{*}}{tag}")


def _nodes(root: Element, file: str) -> dict[str, Attributes]:
    keys = [key for key in _elements(root, "key") if key.get("for", "all") in ("node", "all")]
    names = {key.get("id"): key.get("attr.name", key.get("id", "")).strip().casefold() for key in keys}
    defaults = {names[key.get("id")]: text.strip() for key in keys if (text := key.findtext("{*}default"))}
    nodes: dict[str, Attributes] = {}
    for element in _elements(root, "node"):
        name = element.get("id", "").strip()
        if not name or name in nodes:
            raise DataError(f"{file}, node '{name}': every node needs an id of its own.")
        nodes[name] = dict(defaults)
        for data in element.iterfind("{*}data"):
            if data.get("key") not in names:
                raise DataError(
                    f"{file}, node {name}: the key '{data.get('key')}' is not declared for nodes."
                )
            nodes[name][names[data.get("key")]] = (data.text or "").strip()
        if not nodes[name].get("type"):
            raise DataError(f"{file}, node {name}: it has no 'type'. Give it 'person' or a type of place.")
    return nodes


def _ends(
    ends: Sequence[str], nodes: dict[str, Attributes], people: dict[str, Attributes], file: str
) -> tuple[str, str]:
    """An edge's person and place."""
    first, second = ends
    for end in ends:
        if end not in nodes:
            raise DataError(f"{file}, edge from {first} to {second}: there is no node '{end}'.")
    if (first in people) == (second in people):
        raise DataError(
            f"{file}, edge from {first} to {second}: their types are {nodes[first]['type']} and "
            f"{nodes[second]['type']}, but every edge must join a person to a place."
        )
    return (first, second) if first in people else (second, first)
