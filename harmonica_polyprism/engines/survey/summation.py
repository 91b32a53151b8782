"""Sum a survey's surfaces at its stations, until each one's error estimate is within tolerance."""

from collections.abc import Sequence

import numpy as np

from ...fields import E, Field, N
from ...numerics.arrays import Array
from ...numerics.gauss import rules_up_to
from ...threads import Advance, part_of, run_tasks
from ..cpfft.near.direct import flat_prisms
from .errors import Settings, Station
from .ground import Patches
from .moments import NODES
from .walk import MOST_NODES, sum_surface, workspace

_STATIONS = 32  # in a task: a tenth of a second
_RIM = 0.2  # of the tolerance, for each of the two rims
# A station meets some thousands of parts, and most use a small share of their budget.
_FIRST_BUDGET = 1 / 2200


def _rules() -> tuple[Array, Array, Array]:
    """Gauss rules, and the inverse Vandermonde matrices at their nodes."""
    nodes, weights = rules_up_to(MOST_NODES)
    inverses = np.zeros((NODES + 1, NODES, NODES))
    for n in range(1, NODES + 1):
        inverses[n, :n, :n] = np.linalg.inv(np.vander(nodes[n, :n], increasing=True).T)
    return nodes, weights, inverses


def sum_surfaces(
    trees: Sequence[tuple[Patches, tuple[Array, Array]]],
    stations: Array,
    settings: Settings,
    fields: Sequence[Field],
    tolerances: Array,
    threads: int,
    advance: Advance,
) -> tuple[Array, Array]:
    """
    The fields at stations, whose rows are those of `Station`, and the area covered around each.

    ``settings`` gives the geometry, the densities and the radii; its budgets are set here.
    """
    components, rules = np.array([field.component for field in fields]), _rules()
    weights = np.zeros(3)
    for field, tolerance in zip(fields, tolerances, strict=True):
        weights[field.order] = max(weights[field.order], abs(field.factor) / tolerance)
    vertical = bool(weights[1] > 0 and E not in components and N not in components)
    settings = settings._replace(
        weights=(weights[0], weights[1], weights[2]), vertical=vertical, rim_budget=_RIM
    )
    allowed = 1 - _RIM * (1 + (settings.inner_radius > 0))
    heights, cosines = (Station._fields.index(name) for name in ("height", "cosine"))

    def attempt(table: Array, budget: float) -> Array:
        total, buffers = np.zeros((len(table), components.size + 2)), workspace()
        for patches, (blocks, levels) in trees:
            out, prisms = np.empty_like(total), np.empty((64 * len(table), 8))
            model = table, patches.surface, blocks, levels, settings._replace(budget=budget)
            while (count := sum_surface(*model, components, rules, buffers, out, prisms)) > len(
                prisms
            ):
                prisms = np.empty((count, 8))
            owner, prisms = prisms[:count, 0].astype(int), prisms[:count]
            near = flat_prisms(
                prisms[:, 1:7],
                table[owner, heights],
                table[owner, cosines],
                settings.curved,
                prisms[:, 7:],
            )
            np.add.at(out[:, :-2], owner, near[:, components])
            total += out
        return total

    def run(chosen: Array) -> Array:
        table, budget = stations[chosen], _FIRST_BUDGET
        out = attempt(table, budget)
        while (again := out[:, -2] > allowed).any():
            budget /= 3
            out[again] = attempt(table[again], budget)
        report(len(chosen))
        return out

    # Neighbours share the blocks that are in the cache.
    order = np.lexsort((stations[:, 0], stations[:, 1] // 4000))
    report, size = part_of(advance, 1 / len(stations)), min(_STATIONS, -(-len(stations) // 8))
    out = np.empty((len(stations), components.size + 2))
    out[order] = np.vstack(run_tasks(run, np.split(order, range(size, order.size, size)), threads))
    return out[:, :-2].T * np.array([[field.factor] for field in fields]), out[:, -1]
