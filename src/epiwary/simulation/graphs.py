"""Contact networks: generated from a short description, read from a file, or taken from NetworkX or SciPy.

The generators work on arrays, since NetworkX needs several GB for a million nodes.
"""

import os
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiwary.core.errors import InputError, at, positive_number, quoted, whole_number
from epiwary.formats.edges import read_edges

Nodes = NDArray[np.int64]
FORMS = (
    "lattice:SIDE:4, lattice:SIDE:8, regular:N:DEGREE, random:N:DEGREE, small-world:N:DEGREE:REWIRING, "
    "scale-free:N:DEGREE"
)
_MOST_NODES, _MOST_EDGES = 20_000_000, 200_000_000


@dataclass(frozen=True)
class Graph:
    """Node i influences neighbours[begins[i]:begins[i + 1]], with those weights, which average 1."""

    begins: Nodes
    neighbours: NDArray[np.int32]
    weights: NDArray[np.float64] | None
    label: str
    notes: tuple[str, ...] = ()
    names: tuple[Any, ...] | None = None
    side: int = 0  # of a lattice

    @property
    def size(self) -> int:
        return len(self.begins) - 1

    def strengths(self) -> NDArray[np.float64]:
        """The weight of the neighbours that each node sees."""
        return np.bincount(self.neighbours, self.weights, self.size).astype(float)


def _from_edges(size: int, a: Nodes, b: Nodes, weights: Any, label: str, directed: bool = False) -> Graph:
    """Self-loops are dropped, and the weights of a repeated edge add up."""
    from scipy import sparse

    if weights is not None and not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("an edge's weight is negative or not a number.")
    kept = a != b
    values = np.ones(int(kept.sum()), dtype=np.float32) if weights is None else np.asarray(weights, dtype=float)[kept]
    matrix = sparse.csr_array((values, (a[kept].astype(np.int32), b[kept].astype(np.int32))), shape=(size, size))
    matrix = matrix if directed else matrix + matrix.T
    matrix.eliminate_zeros()
    if not matrix.nnz:
        raise InputError("the network has no edges.")
    matrix.sort_indices()
    # On a grid of 2^-24, sums of weights are exact, so a node with no infected neighbour sees exactly none.
    uneven = (
        np.maximum(np.rint(matrix.data / matrix.data.mean(dtype=float) * 2.0**24), 1).astype(float) / 2.0**24
        if np.ptp(matrix.data)
        else None
    )
    graph = Graph(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), uneven, label)
    counts = {
        "self-loops were dropped": int((~kept).sum()),
        "repeated edges were merged by adding their weights": int((values > 0).sum()) - matrix.nnz // (2 - directed),
        "nodes are isolated: they count in the population, and see no neighbours": int((graph.strengths() == 0).sum()),
    }
    return replace(graph, notes=tuple(f"{count:,} {words}." for words, count in counts.items() if count))


def _faulty(size: int, a: Nodes, b: Nodes) -> Nodes:
    """The self-loops, and all but one copy of each repeated edge."""
    keys = np.minimum(a, b) * size + np.maximum(a, b)
    order = np.argsort(keys)
    return np.union1d(order[1:][np.diff(keys[order]) == 0], np.flatnonzero(a == b))


def _regular(size: int, degree: int, rng: np.random.Generator) -> tuple[Nodes, Nodes]:
    """Stubs paired at random; faulty edges swap ends with random others until none is left."""
    if size * degree % 2:
        raise InputError("N times DEGREE must be even.")
    if 4 * degree > size:
        import networkx

        return tuple(np.array(networkx.random_regular_graph(degree, size, int(rng.integers(2**31))).edges).T)
    a, b = rng.permutation(np.repeat(np.arange(size), degree)).reshape(2, -1)
    while len(bad := _faulty(size, a, b)):
        swapped = np.union1d(bad, rng.integers(len(a), size=len(bad) + 1))
        b[swapped] = rng.permutation(b[swapped])
    return a, b


def _scale_free(size: int, degree: int, rng: np.random.Generator) -> tuple[Nodes, Nodes]:
    """Preferential attachment: each new edge ends where a uniformly chosen end of an earlier edge does."""
    a = np.repeat(np.arange(1, size), degree // 2)
    pick = (rng.random(len(a)) * 2 * (a - 1) * (degree // 2)).astype(np.int64)
    while (chained := (pick % 2 == 1) & (a > 1)).any():
        pick[chained] = np.where(a[pick[chained] // 2] == 1, -2, pick[pick[chained] // 2])
    return a, np.where((a == 1) | (pick < 0), 0, a[np.maximum(pick, 0) // 2])


def _generated(spec: str, rng: np.random.Generator) -> Graph:
    kind, *given = spec.lower().split(":")
    if len(given) != 2 + (kind == "small-world"):
        raise InputError(f"write one of: {FORMS}.")
    size = whole_number(given[0], "the size", 3, int(_MOST_NODES**0.5) if kind == "lattice" else _MOST_NODES)
    if kind == "lattice":
        if given[1] not in ("4", "8"):
            raise InputError("a lattice has 4 or 8 neighbours.")
        cells = np.arange(size * size).reshape(size, size)
        shifts = [(0, 1), (1, 0), (1, 1), (1, -1)][: int(given[1]) // 2]
        others = np.concatenate([np.roll(cells, shift, (0, 1)).ravel() for shift in shifts])
        return replace(_from_edges(size * size, np.tile(cells.ravel(), len(shifts)), others, None, spec), side=size)
    mean = positive_number(given[1], "the degree")
    degree = 0 if kind == "random" else whole_number(given[1], "the degree", 1, size - 1)
    if mean >= size or size * mean > 2 * _MOST_EDGES or (degree % 2 and kind != "regular"):
        raise InputError(
            f"the degree must be below N, give at most {_MOST_EDGES:,} edges, "
            "and be even for small-world and scale-free."
        )
    if kind == "random":
        pairs = size * (size - 1) // 2
        chosen = rng.choice(pairs, rng.binomial(pairs, min(mean / (size - 1), 1)), replace=False)
        a, b = chosen % size, (chosen % size + 1 + chosen // size) % size
    elif kind == "small-world":
        if not re.fullmatch(r"0?\.\d+|0|1(\.0*)?", given[2]):
            raise InputError("REWIRING is a probability, such as 0.1.")
        a = np.repeat(np.arange(size), degree // 2)
        ring = (a + np.tile(np.arange(1, degree // 2 + 1), size)) % size
        b = np.where(rng.random(len(a)) < float(given[2]), rng.integers(size, size=len(a)), ring)
    else:
        a, b = (_regular if kind == "regular" else _scale_free)(size, degree, rng)
    simple = np.ones(len(a), dtype=bool)
    simple[_faulty(size, a, b) if kind in ("small-world", "scale-free") else []] = False
    return _from_edges(size, a[simple], b[simple], None, spec)


def is_description(network: Any) -> bool:
    return (
        isinstance(network, str)
        and network.lower().split(":")[0] in re.findall(r"([a-z-]+):", FORMS)
        and not os.path.isfile(network)
    )


def graph_of(network: Any, rng: np.random.Generator, columns: str | None = None, among: Graph | None = None) -> Graph:
    """`among` is the first layer, whose nodes this one must use."""
    if is_description(network):
        with at(f"network {quoted(network)}"):
            graph = _generated(network, rng)
    elif isinstance(network, str | os.PathLike) or hasattr(network, "adj"):
        if hasattr(network, "adj"):
            notes: list[str] = []
            listed, edges = list(network), list(network.edges(data="weight", default=1.0))
        elif os.path.exists(network):
            listed, edges, notes = read_edges(network, columns)
        else:
            raise InputError(f"network {quoted(network)}: no such file. Give an edge list, or one of: {FORMS}.")
        names = tuple(listed) if among is None else among.names or tuple(range(among.size))
        index = {str(node): i for i, node in enumerate(names)} | {node: i for i, node in enumerate(names)}
        label = "a NetworkX graph" if hasattr(network, "adj") else os.fspath(network)
        with at(label):
            if strangers := [node for node in listed if node not in index and str(node) not in index]:
                raise InputError(f"node {quoted(strangers[0])} is not in the first layer.")
            a, b = (
                np.array([index.get(edge[i], index.get(str(edge[i]))) for edge in edges], dtype=np.int64)
                for i in (0, 1)
            )
            weights = np.array(
                [w if isinstance(w, int | float | np.number) else np.nan for _, _, w in edges], dtype=float
            )
            graph = _from_edges(len(names), a, b, weights, label, hasattr(network, "adj") and network.is_directed())
        graph = replace(graph, names=names, notes=(*notes, *graph.notes))
    elif len(shape := list(getattr(network, "shape", ()))) == 2 and shape[0] == shape[1]:
        from scipy import sparse

        entries = sparse.coo_array(network)
        graph = _from_edges(shape[0], entries.row, entries.col, entries.data.astype(float), "an adjacency matrix", True)
    else:
        raise InputError("a network is a description, an edge-list file, a NetworkX graph or a square matrix.")
    if among is not None and graph.size != among.size:
        raise InputError(f"the two layers must have the same nodes, but have {among.size:,} and {graph.size:,}.")
    return graph
