"""Graphs from files, tables, matrices, lists and NetworkX, as one list of edges."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from gridgossip.errors import InputError
from gridgossip.inputs.graph_files import Attributes, Drawing, read_graph_file
from gridgossip.inputs.schema import Section, parse
from gridgossip.inputs.tables import read_labelled_matrix
from gridgossip.inputs.tables.records import has_ends, open_edges, read_attributes, read_edges
from gridgossip.inputs.tables.sheet import HEADER_WITHIN_ROWS, Sheet, as_name, is_number
from gridgossip.inputs.tables.sources import as_list
from gridgossip.inputs.unread import account_for, squash
from gridgossip.networks.links import list_names
from gridgossip.notices import warn


class GraphData(NamedTuple):
    """A graph that has been read. Nodes go by their ids, as text."""

    edges: list[dict[str, Any]]
    """Each edge's `source` and `target`, and whichever other fields of the schema it gives."""
    directed: bool
    labels: dict[str, str]
    """The label or name of each node that has one."""
    nodes: dict[str, Attributes]
    """Of each node that has any of the attributes asked for, their values."""


def is_family(source: object) -> bool:
    """Tell the name of a family of graphs, such as `ring`, from a file's."""
    return isinstance(source, str) and not re.search(r"[/\\]|\.[A-Za-z]", source)


def read_graph(
    source: object, schema: type[Section], directed: bool | None = None, node_attributes: Sequence[str] = ()
) -> GraphData:
    """Read any form of a graph, and account for all else in it.

    `schema` has an edge's fields, `source` and `target` among them. `directed`, if given, overrules the
    source. `node_attributes` match in any letter case. Edges from a node to itself are dropped.

    >>> class Edge(Section):
    ...     source: str
    ...     target: str
    >>> graph = nx.path_graph(2)
    >>> graph.nodes[0].update(label="Oslo", Latitude=59.9)
    >>> read = read_graph(graph, Edge, node_attributes=["latitude"])
    >>> read.edges, read.labels, read.nodes
    ([{'source': '0', 'target': '1'}], {'0': 'Oslo'}, {'0': {'latitude': 59.9}})
    """
    origin = str(source) if isinstance(source, str | Path) else "the graph"
    drawing = _open(source, origin, schema, directed)
    if isinstance(drawing, list):
        return GraphData(_without_loops(origin, drawing), bool(directed), {}, {})
    if drawing.directed and directed is False:
        warn(f"{origin}: Its edges have a direction, but directed is false, so each runs both ways.")
    directed = bool(drawing.directed if directed is None else directed)
    edges = _without_loops(origin, read_attributes(origin, drawing.edges, schema))
    if drawing.directed is not None:
        _point_out_odd_ends(origin, drawing, directed)
    labels, nodes = _node_attributes(origin, drawing.nodes, node_attributes)
    account_for(origin, "graph attribute", {str(name): () for name in drawing.attributes})
    return GraphData(edges, directed, labels, nodes)


def _open(
    source: Any, origin: str, schema: type[Section], directed: bool | None
) -> Drawing | list[dict[str, Any]]:
    """Return a whole graph, or the finished edges of a list or table."""
    if isinstance(source, nx.Graph):
        if directed and not source.is_directed():
            warn(f"{origin}: Its edges have no direction, so each becomes two. For one way, give a DiGraph.")
            source = source.to_directed()
        return Drawing.of(source)
    if isinstance(source, str | Path) and (drawing := read_graph_file(source)):
        return drawing
    if isinstance(source, list | tuple) and not _is_nested_matrix(source):
        return [_inline_edge(edge, schema, number) for number, edge in enumerate(source, start=1)]
    source = source.toarray() if hasattr(source, "toarray") else source
    if isinstance(source, np.ndarray) and source.dtype == bool:
        source = source.astype(int)
    sheet = open_edges(source, schema)
    if not has_ends(sheet, schema) and _is_matrix(sheet):
        return _from_matrix(sheet, directed)
    return read_edges(sheet, schema)


def _inline_edge(edge: Any, schema: type[Section], number: int) -> dict[str, Any]:
    if isinstance(edge, Mapping):
        return parse(schema, edge, f"link {number}").model_dump(exclude_unset=True)
    ends = list(edge) if hasattr(edge, "__iter__") and not isinstance(edge, str) else []
    if len(ends) != 2:
        raise InputError(f'{edge!r:.60} is not an edge. Write each as a pair, such as ["G1", "G2"].')
    return {"source": str(ends[0]), "target": str(ends[1])}


def _is_nested_matrix(rows: Sequence[object]) -> bool:
    return len(rows) > 2 and all(len(as_list(row)) == len(rows) for row in rows)


def _is_matrix(sheet: Sheet) -> bool:
    """Tell a square of numbers from a list of edges, which is as wide as it is long only by chance."""
    if len(sheet.rows) > HEADER_WITHIN_ROWS + len(sheet.rows[-1].cells):
        return False
    rows = [[cell for cell in row.cells if is_number(cell)] for row in sheet.rows]
    rows = [row for row in rows if row]
    size = len(rows[-1]) if rows else 0
    if size < 2 or len(rows) != size:
        return size > 3 and abs(len(rows) - size) == 1  # the matrix's reader says what is wrong with it
    names = [list(map(as_name, row)) for row in rows]
    whole = all(name.removesuffix(".0").isdigit() for row in names for name in row[:2])
    if size == 2:
        return not whole or len(sheet.rows[-1].filled) > 2
    pairs = {frozenset(row[:2]) for row in names}
    is_weighted_list = size == 3 and whole and len(pairs) == 3 and all(len(pair) == 2 for pair in pairs)
    return not is_weighted_list or not any(sheet.number(row[k]) for k, row in enumerate(rows))


def _from_matrix(sheet: Sheet, directed: bool | None) -> Drawing:
    values, row_names, column_names = read_labelled_matrix(sheet)
    matrix = np.array(values)
    names = row_names or column_names or list(map(str, range(len(matrix))))
    linked, weighted = matrix != 0, not np.isin(matrix, (0, 1)).all()
    if weighted:
        warn(f"{sheet.origin}: Each entry that is not 0 is a link. The weights themselves are not used.")
        np.fill_diagonal(linked, False)  # an agent's weight for its own value
    one_way = bool((linked != linked.T).any())
    if one_way and directed is not False:
        warn(
            f"{sheet.origin}: The matrix is not symmetric, so its links run one way, from row to column. "
            "If a row lists those that an agent hears, transpose it."
        )
    kept = linked if one_way or directed else np.triu(linked)
    edges = [(names[i], names[j], Attributes()) for i, j in np.argwhere(kept).tolist()]
    return Drawing({name: {} for name in names}, edges, one_way)


def _without_loops(origin: str, edges: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if loops := [edge["source"] for edge in edges if edge["source"] == edge["target"]]:
        warn(f"{origin}: Self-loops, which join a node to itself, are dropped: at {list_names(loops)}.")
    return [edge for edge in edges if edge["source"] != edge["target"]]


def _point_out_odd_ends(origin: str, drawing: Drawing, directed: bool) -> None:
    ends = [(u, v) for u, v, _ in drawing.edges if u != v]
    linked = {end for pair in ends for end in pair}
    if alone := [node for node in drawing.nodes if node not in linked]:
        warn(f"{origin}: Nodes with no edge are not used: {list_names(alone)}.")
    counts = Counter(pair if directed or drawing.directed else tuple(sorted(pair)) for pair in ends)
    if parallel := ["-".join(pair) for pair, count in counts.items() if count > 1]:
        warn(f"{origin}: Parallel edges count as one link: {list_names(parallel)}.")


def _node_attributes(
    origin: str, nodes: Mapping[str, Attributes], wanted: Sequence[str]
) -> tuple[dict[str, str], dict[str, Attributes]]:
    """Return the nodes' labels, and their attributes that were asked for."""
    columns: dict[str, dict[str, Any]] = {}
    for node, own in nodes.items():
        for name, value in own.items():
            columns.setdefault(str(name), {})[node] = value

    def take(*keys: str) -> dict[str, Any]:
        found = (name for key in keys for name in columns if squash(name) == squash(key))
        return columns.pop(name) if (name := next(found, None)) else {}

    labels = {node: as_name(label).strip() for node, label in take("label", "name").items()}
    asked: dict[str, Attributes] = {}
    for key in wanted:
        for node, value in take(key).items():
            asked.setdefault(node, {})[key] = value
    account_for(origin, "node attribute", {name: list(own.values()) for name, own in columns.items()})
    return labels, asked
