"""
Few points that stand for many weighted stations, in a sum of a prism's squared field.

A node of stations that is far from the prism is replaced by four points with its weight, centroid
and covariance: the corners of a tetrahedron, which for a level square are its Gauss points.
"""

import math

import numpy as np

from ...numerics.arrays import Array, Indices, plain
from ...numerics.jit import bare_kernel
from .nodes import BoxTree, tree_of_points

_CORNERS = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)], float)
# The radius of a node over its distance. The error grows as the cube of this; here it stays under
# half of the 1 % promised, for the tensor and for weights of any skew.
_OPENING = 0.14


class Proxies:
    """The stations that have weight, followed by four points for each node of their tree."""

    def __init__(self, stations: Array, weights: Array, leaf: int = 2 * len(_CORNERS)) -> None:
        stations, weights = stations[:, weights > 0], weights[weights > 0]
        self.tree = tree = tree_of_points(stations, leaf)
        points, weights = stations.T[tree.order], weights[tree.order]
        offsets, totals = points - tree.centres[0], tree.sums(weights)
        means = tree.sums(weights[:, None] * offsets) / totals[:, None]
        squares = tree.sums(weights[:, None, None] * offsets[:, None] * offsets[..., None])
        variances, axes = np.linalg.eigh(
            squares / totals[:, None, None] - means[:, None] * means[..., None]
        )
        spreads = np.minimum(np.sqrt(variances.clip(0)), tree.radii[:, None])
        corners = means[:, None] + (_CORNERS * spreads[:, None]) @ axes.swapaxes(1, 2)
        self.points = np.vstack([points, corners.reshape(-1, 3) + tree.centres[0]]).T.copy()
        self.weights = np.append(weights, np.repeat(totals / len(_CORNERS), len(_CORNERS)))

    def around(
        self, centre: Array, radius: float, half_height: float = 0.0, caution: float = 1.0
    ) -> tuple[Array, Array]:
        """
        The points, (3, n), and the weights that stand for the stations, seen from a sphere.

        Each row of ``centre`` is a sphere, which is stretched up and down by ``half_height``.
        ``caution`` multiplies the largest ratio of radius to distance at which a node is replaced.
        """
        chosen, stack = (
            np.empty(len(self.tree.order), np.int64),
            np.empty(len(self.tree.radii) + 1, np.int64),
        )
        chosen = chosen[
            : _choose(
                self.tree,
                plain(np.atleast_2d(centre).T),
                (float(radius), float(half_height), caution * _OPENING),
                stack,
                chosen,
            )
        ]
        return self.points[:, chosen], self.weights[chosen]


@bare_kernel
def _choose(
    tree: BoxTree,
    centres: Array,
    shape: tuple[float, float, float],
    stack: Indices,
    chosen: Indices,
) -> int:
    """List four points for each distant node, and every other station. Returns their count."""
    (radius, half_height, opening), count, depth, stack[0] = shape, 0, 0, 0
    while depth >= 0:
        node, depth, near = stack[depth], depth - 1, 0
        x, y, z = tree.centres[node, 0], tree.centres[node, 1], tree.centres[node, 2]
        # A caution of zero opens every node.
        reach = (tree.radii[node] / opening + radius) ** 2 if opening else math.inf
        for n in range(centres.shape[1]):
            rise = max(abs(z - centres[2, n]) - half_height, 0.0)
            near += (x - centres[0, n]) ** 2 + (y - centres[1, n]) ** 2 + rise**2 <= reach
        first, end = tree.first[node], tree.end[node]
        if end - first > 4 and not near:
            first = len(tree.order) + 4 * node
            end = first + 4
        elif tree.child[node]:
            stack[depth + 1], stack[depth + 2] = tree.child[node], tree.child[node] + 1
            depth += 2
            continue
        for point in range(first, end):
            chosen[count] = point
            count += 1
    return count
