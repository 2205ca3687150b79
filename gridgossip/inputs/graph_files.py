"""The file formats that hold a whole graph: GraphML, GML, and NetworkX's edge and adjacency lists."""

import ast
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from gridgossip.errors import InputError
from gridgossip.inputs.tables.sources import is_spreadsheet
from gridgossip.inputs.text import read_bytes, read_text

Attributes = dict[str, Any]

_NOT_READ = {
    ".gexf": "GEXF", ".net": "Pajek", ".paj": "Pajek", ".dot": "DOT", ".gv": "DOT", ".json": "JSON",
    ".mtx": "Matrix Market", ".npy": "NumPy", ".npz": "NumPy", ".mat": "MATLAB", ".gpickle": "pickle",
}  # fmt: skip
_EDGE_WITH_DATA = re.compile(r"([^\s,;{]+)[\s,;]+([^\s,;{]+)(?:[\s,;]+(\{.*\}))?")


class Drawing(NamedTuple):
    """A graph as its source states it, before any attribute has a meaning."""

    nodes: dict[str, Attributes]
    edges: list[tuple[str, str, Attributes]]
    directed: bool | None
    """None where the format does not say."""
    attributes: Attributes = {}

    @classmethod
    def of(cls, graph: nx.Graph) -> "Drawing":
        """Take a NetworkX graph, with the defaults that GraphML states for attributes filled in."""
        own = dict(graph.graph)
        node_default, edge_default = own.pop("node_default", {}), own.pop("edge_default", {})
        return cls(
            {str(node): node_default | data for node, data in graph.nodes(data=True)},
            [(str(u), str(v), edge_default | data) for u, v, data in graph.edges(data=True)],
            graph.is_directed(),
            {key: value for key, value in own.items() if key != "name"},
        )


def read_graph_file(path: str | Path) -> Drawing | None:
    """Return the graph in a file, with each edge from its source to its target; or None for a table."""
    if is_spreadsheet(path):
        return None
    suffix = Path(path).suffix.lower()
    if suffix in _NOT_READ:
        raise InputError(
            f"{path} is in the {_NOT_READ[suffix]} format, which is not read. Load it with NetworkX, and "
            "pass that graph or save it with networkx.write_graphml."
        )
    if suffix in (".graphml", ".xml"):
        return _parsed(path, "GraphML", _graphml, _xml(path))
    text = read_text(path)
    if suffix == ".gml" or re.search(r"^\s*graph\s*\[", text[:2000], re.MULTILINE):
        return _parsed(path, "GML", _gml, text)
    if suffix == ".adjlist":
        listed = nx.parse_adjlist(filter(None, map(str.strip, text.split("\n"))), create_using=nx.DiGraph)
        return Drawing.of(listed)._replace(directed=None)
    return _edge_list(path, text)


def _parsed(path: str | Path, name: str, parse: Callable[[Any], Drawing], content: str | bytes) -> Drawing:
    try:
        return parse(content)
    except Exception as error:  # the parsers raise many kinds
        raise InputError(f"{path} is not valid {name} ({error}). Save it again from its editor.") from None


def _xml(path: str | Path) -> bytes:
    content = read_bytes(path)
    declared = re.match(rb"<\?xml[^>]*encoding=.(?!utf)", content, re.IGNORECASE)
    # Editors change the encoding, and leave a declaration of UTF-8 or UTF-16 as it was.
    return content if declared else re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path)).encode()


# NetworkX forgets which end of an undirected edge came first, so both formats are parsed as directed.


def _graphml(content: bytes) -> Drawing:
    default = re.search(rb"""edgedefault\s*=\s*["'](\w+)""", content)
    directed = default is not None and default[1] == b"directed"
    stated = {word == b"true" for word in re.findall(rb"""<edge\b[^>]*\sdirected\s*=\s*["'](\w+)""", content)}
    if stated - {directed}:
        raise ValueError("an edge's own `directed` differs from the graph's `edgedefault`")
    content = re.sub(rb"""\s(?:edgedefault|directed)\s*=\s*["']\w+["']""", b"", content)
    content = re.sub(rb"<graph(?=[\s>])", b'<graph edgedefault="directed"', content)
    return Drawing.of(nx.parse_graphml(content, force_multigraph=True))._replace(directed=directed)


def _gml(text: str) -> Drawing:
    directed = re.search(r"\bdirected\s+1\b", text) is not None
    # The Topology Zoo repeats edges and labels without saying so.
    text = re.sub(r"\bgraph\s*\[", "graph [ directed 1 multigraph 1 ", text, count=1)
    return Drawing.of(nx.parse_gml(text, label=None))._replace(directed=directed)


def _edge_list(path: str | Path, text: str) -> Drawing | None:
    """Read lines like `0 1 {'delay': 0.02}`, if the text has any."""
    lines = [(k, line.strip()) for k, line in enumerate(text.split("\n"), start=1) if line.strip()]
    lines = [(number, line) for number, line in lines if not line.startswith("#")]
    if not any((edge := _EDGE_WITH_DATA.fullmatch(line)) and edge[3] for _, line in lines[:50]):
        return None
    edges = []
    for number, line in lines:
        try:
            if not (edge := _EDGE_WITH_DATA.fullmatch(line)):
                raise ValueError
            own = dict(ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", edge[3] or "{}")))
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            raise InputError(
                f"{path}, line {number}: this is no line of a NetworkX edge list. "
                "Write two names with no spaces in them, then any attributes, as: A B {'delay': 0.02}."
            ) from None
        edges.append((edge[1], edge[2], own))
    return Drawing({}, edges, None)
