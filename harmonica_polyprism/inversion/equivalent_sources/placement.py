"""Where the sources lie: below the stations, or below their medians in blocks, as in Harmonica."""

import numpy as np
import pandas as pd
import verde as vd
from scipy.spatial import KDTree

from ...messages import warn
from ...numerics.arrays import Array

# Harmonica's default depth, in mean distances between neighbouring sources (after Dampney 1969).
_DEPTH_PER_SPACING = 4.5
# In blocks. Round-off may decide the block of a station that is this close to an edge.
_EDGE_MARGIN = 1e-6
# Verde builds a tree of all blocks, which takes seconds beyond this many.
_MOST_BLOCKS_FOR_VERDE = 4_000_000
# In metres. A station this close to a source is on it, but for round-off.
_CONTACT = 1e-6
# The warnings judge by a sample of about this many points.
_SAMPLE = 500
# Heuristic: if this many neighbours of a source lie on a line, which is this many times as long as
# wide, the next line is over 12 spacings away, which is more than the default depth.
_LINE_NEIGHBOURS, _LINE_ASPECT = 25, 10.0
# Heuristic: a point is under the layer if it is lower than this many sources around it.
_LAYER_NEIGHBOURS = 8


def place_sources(
    stations: Array, depth: float | None, block_size: tuple[float, float] | None, rank: int
) -> tuple[Array, float]:
    """
    The sources, (3, m), and their depth.

    A ``depth`` of None asks for the default, from the distance to the neighbour of this ``rank``.
    """
    sources = stations.copy() if block_size is None else block_medians(stations, block_size)
    if depth is None:
        depth = _default_depth(sources[:2].T, rank)
    if depth < 0:
        warn(
            f"Got depth={depth:g}, which puts the sources above the stations, so that continued "
            "and converted fields are wrong for rocks below. Depth is positive downward."
        )
    sources[2] -= depth
    return sources, depth


def block_medians(stations: Array, block_size: tuple[float, float]) -> Array:
    """The median of each coordinate in each block, as from ``verde.BlockReduce`` but quicker."""
    plane = stations[:2]
    low, span = plane.min(axis=1, keepdims=True), np.ptp(plane, axis=1, keepdims=True)
    counts = np.maximum(np.rint(span / np.reshape(block_size[::-1], (2, 1))), 1)
    position = (plane - low) * (counts / np.where(span > 0, span, 1))
    column, row = np.minimum(position, counts - 1).astype(np.int64)
    labels = row * int(counts[0, 0]) + column
    # Verde's search for the nearest centre settles the ties, of which a regular survey has many.
    edge = np.rint(position)
    tied = ((abs(position - edge) < _EDGE_MARGIN) & (edge > 0) & (edge < counts)).any(axis=0)
    if tied.any() and counts.prod() <= _MOST_BLOCKS_FOR_VERDE:
        region = vd.get_region(plane)
        labels[tied] = vd.block_split(tuple(plane[:, tied]), block_size, region=region)[1]
    return np.array(pd.DataFrame(stations.T).groupby(labels).median().to_numpy().T, order="C")


def _sample(places: Array) -> Array:
    return places[:: max(len(places) // _SAMPLE, 1)]


def _default_depth(places: Array, rank: int) -> float:
    """The depth for sources at (m, 2) places. If it would be zero, repeated places count once."""
    if not np.ptp(places, axis=0).any():
        raise ValueError(
            f"All {len(places)} sources lie below one place, so they have no spacing from which "
            "to take a default depth. Pass depth in metres, or points, or a smaller block_size."
        )
    if rank > 1:  # Only Harmonica's rule, which we must match, counts a repeat as a neighbour.
        places = np.unique(places, axis=0)
    tree = KDTree(places, balanced_tree=False)
    spacings = tree.query(places, [min(rank + 1, len(places))])[0]
    if not spacings.any():
        return _default_depth(np.unique(places, axis=0), rank)
    depth = _DEPTH_PER_SPACING * float(spacings.mean())
    if (repeats := np.count_nonzero(spacings == 0)) > len(places) / 2:
        warn(
            f"{repeats:,} of {len(places):,} stations share their place with another, so the "
            f"default depth is only {depth:.4g} m. Pass depth, or a block_size that merges them."
        )
    elif _lie_on_lines(tree, places):
        warn(
            f"The stations lie on lines, and the default depth of {depth:.4g} m follows from their "
            "spacing along the lines, so the field will fade between them. Pass a depth of 2 to 3 "
            "line spacings, and a block_size of half of one."
        )
    return depth


def _lie_on_lines(tree: KDTree, places: Array) -> bool:
    if len(places) < 2 * _LINE_NEIGHBOURS:
        return False
    around = places[tree.query(_sample(places), _LINE_NEIGHBOURS)[1]]
    length, width = np.linalg.svd(around - around.mean(axis=1, keepdims=True), compute_uv=False).T
    return bool(np.mean(length > _LINE_ASPECT * width) > 0.5)


def check_no_contact(stations: Array, sources: Array) -> None:
    """Refuse a station on a source, where the field is infinite."""
    low, high = sources[2].min() - _CONTACT, sources[2].max() + _CONTACT
    level = stations[:, (low <= stations[2]) & (stations[2] <= high)].T
    if not len(level):
        return
    tree = KDTree(sources.T, balanced_tree=False)
    touching = level[np.isfinite(tree.query(level, distance_upper_bound=_CONTACT)[0])]
    if len(touching):
        raise ValueError(
            f"{len(touching):,} of {stations.shape[1]:,} stations lie on a source, where the field "
            f"is infinite; the first is at {tuple(touching[0].tolist())}. Move them, or choose "
            "another depth or other points."
        )


def warn_below_sources(targets: Array, sources: Array) -> None:
    """Warn of points under the layer of sources, whose field there is not that of the data."""
    low = _sample(targets[:, targets[2] < sources[2].max()].T)
    if not len(low):
        return
    ranks = np.arange(min(_LAYER_NEIGHBOURS, sources.shape[1])) + 1
    around = KDTree(sources[:2].T, balanced_tree=False).query(low[:, :2], ranks)[1]
    gaps = sources[2][around].min(axis=1) - low[:, 2]
    if gaps.max() > 0:
        warn(
            f"Some points lie below the sources around them, such as "
            f"{tuple(low[gaps.argmax()].tolist())} by {gaps.max():.4g} m. The prediction there is "
            "meaningless: raise those points, or fit with a greater depth."
        )
