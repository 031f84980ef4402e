"""Where to draw each node."""

import networkx
import numpy as np

from fairlane.model.topology import Topology

MOST_NODES_WITH_HOSTS = 120
MOST_NODES = 400

Positions = dict[str, tuple[float, float]]


def lay_out(topology: Topology) -> Positions:
    """The longer side lies across. A large network is drawn without its hosts."""
    names = list(topology.switches)[:MOST_NODES]
    if len(names) + len(topology.attachments) <= MOST_NODES_WITH_HOSTS:
        names += topology.attachments
    graph: networkx.Graph[str] = networkx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from((c.switch, c.peer) for c in topology.cables if c.switch in graph and c.peer in graph)
    points = _spread(_hop_counts(graph, names))
    _, _, axes = np.linalg.svd(points - points.mean(axis=0))
    points = (points - points.mean(axis=0)) @ axes.T
    points *= np.where(points[0] * (1, -1) > 0, -1, 1)  # the first switch goes to the upper left
    return {name: (float(x), float(y)) for name, (x, y) in zip(names, points, strict=True)}


def _hop_counts(graph: "networkx.Graph[str]", names: list[str]) -> np.ndarray:
    hops = networkx.floyd_warshall_numpy(graph, nodelist=names)
    return np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1)


def _spread(hops: np.ndarray) -> np.ndarray:
    """Stress majorisation, from a classical MDS: distances on the page come close to those in hops."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points = np.random.default_rng(0).normal(0, 0.1, (len(hops), 2))
    points += vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(100):
        pull = weights * hops / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ points
    return points
