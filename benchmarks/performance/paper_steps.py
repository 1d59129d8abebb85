"""The speed of the paper's steps: cleaning and local fits, routing, and its whole protocol."""

import tempfile
import time
from pathlib import Path

import numpy as np

import kennfeld
from kennfeld import BoxGrid, Domain, Split
from kennfeld_plugins.strategies.paper.compressor import Compressor, compress
from kennfeld_plugins.strategies.paper.edge_weights.density import DensityWeight
from kennfeld_plugins.strategies.paper.local_fit import left_out_errors
from kennfeld_plugins.strategies.paper.refiners.symmetric import SymmetricRefiner
from kennfeld_plugins.strategies.paper.routing import BoxGraph

PROTOCOL = Path(__file__).parents[2] / "examples" / "paper-protocol" / "study.toml"
DIMENSIONS, POINTS, BOXES = 7, 100_000, 50_000


def measure() -> list[tuple[str, str]]:
    """Label and figure of each measurement, in CPU time."""
    rng = np.random.default_rng(0)
    scattered = rng.random((POINTS, DIMENSIONS))
    corners = rng.random((POINTS // 50 + 1, DIMENSIONS))
    on_ramps = np.linspace(corners[:-1], corners[1:], 50, endpoint=False, axis=1).reshape(-1, DIMENSIONS)
    return [
        (f"Clean and fit {POINTS:,} random points, {DIMENSIONS} actuators", _clean_and_fit(scattered, rng)),
        (f"Clean and fit {POINTS:,} points on ramps, {DIMENSIONS} actuators", _clean_and_fit(on_ramps, rng)),
        (f"A route through {BOXES:,} boxes, {DIMENSIONS} actuators", _route(rng)),
        ("The paper's protocol on the diesel", _protocol()),
    ]


def _clean_and_fit(unit: np.ndarray, rng: np.random.Generator) -> str:
    stack = (unit[:, :2] * 16).astype(int) @ [16, 1]
    values = np.abs(unit - 0.5) @ rng.random((DIMENSIONS, 6))
    began = time.process_time()
    kept = compress(unit, np.full(len(unit), Compressor().spacing / 2), stack, rng)
    left_out_errors(unit[kept], values[kept], np.arange(len(kept)), SymmetricRefiner().surplus)
    return f"{time.process_time() - began:.1f} s ({len(kept):,} kept and tested)"


def _route(rng: np.random.Generator) -> str:
    boxes = BoxGrid(DIMENSIONS, max_boxes=BOXES)
    while len(boxes) < BOXES:
        symmetric = len(boxes) + 2**DIMENSIONS <= BOXES and rng.random() < 0.5
        boxes.split(
            [Split(int(rng.integers(len(boxes))), range(DIMENSIONS) if symmetric else [rng.integers(DIMENSIONS)])]
        )
    zeros, ones = np.zeros(DIMENSIONS), np.ones(DIMENSIONS)
    names = tuple(map(str, range(DIMENSIONS)))
    cube = Domain(names=names, lower=zeros, upper=ones, rate=ones, step=ones, safe=zeros, resolution=zeros)
    began = time.process_time()
    graph = BoxGraph(boxes, cube, cube)
    counts = graph.count(rng.random((POINTS, DIMENSIONS)))
    built_s, routes_s = time.process_time() - began, []
    for start, goal in rng.integers(BOXES, size=(9, 2)).tolist():
        began = time.process_time()
        graph.path(
            DensityWeight().weigh_edges(graph.edges, graph.volumes, counts, graph.travel_s), start, goal, "scipy"
        )
        routes_s.append(time.process_time() - began)
    return f"{np.median(routes_s):.3f} s ({len(graph.edges):,} edges; the graph takes {built_s:.2f} s, once a round)"


def _protocol() -> str:
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        hours = kennfeld.run(PROTOCOL, Path(folder) / "run").result.bench_hours
        spent_s = time.process_time() - began
    return f"{3600 * hours / spent_s:,.0f} times real time ({hours:.0f} bench hours in {spent_s:.0f} s)"


if __name__ == "__main__":
    for label, figure in measure():
        print(f"{label}: {figure}")
