"""The planner's goal for a linear map: many cheap products, within ``rtol`` for any model."""

import math
from dataclasses import replace

import numpy as np

from ....fields import ORDERS
from ....numerics.gauss import squared_ratios
from ..near.direct import Quadrature
from ..parallels.design import design_parallels
from ..planning.decomposition import Decomposition
from ..planning.layout import Layout
from ..planning.plan import Plan
from ..planning.problem import Problem
from ..planning.splines import ROUGH_SPLINE, SPLINES

#: Of ``rtol``: the error of a near entry. Many cells' fields partly cancel, and errors do not.
NEAR_SHARE = 0.05
_SPLINE_SHARE, _STENCIL_SHARE = 0.25, 0.5
# Nanoseconds for an entry: to apply it, and to compute it from a table or by Gauss rules.
_STORED, _TABULATED, _INTEGRATED = 0.7, 5.0, 100.0
_TRANSFORM, _CELL = 35.0, 30.0  # and at each frequency, for a node of a grid and for a cell
_STORED_GAIN = 15.0  # of a product along parallels, over computing its kernels too
_PRODUCTS = 40  # that share the cost of preparing


def near_rules(problem: Problem, rtol: float) -> Quadrature:
    """The rules that give each entry to its share of ``rtol``."""
    lattice, relative = problem.lattice, NEAR_SHARE * rtol
    ratios2 = np.max([squared_ratios(relative, ORDERS[c]) for c in problem.components], axis=0)
    largest = math.inf
    if not lattice.planar:  # A prism misplaces its walls by its distance over their radius.
        radius = lattice.sphere_radius * max(problem.widths[0] / lattice.dx, 1e-3)
        largest = relative * radius / (math.sqrt(ratios2[-1]) + 2)
    return Quadrature(
        lattice.geometry, np.array(problem.components), ratios2, largest, 1.0, lattice=lattice
    )


class ProductGoal:
    """
    The `Goal` of a map that may store ``room`` bytes between its products.

    ``gap`` is the farthest that any mass lies from its nearest station. The field of that mass is
    the weakest, so it sets the error that is allowed.
    """

    def __init__(self, problem: Problem, rtol: float, gap: float, room: float) -> None:
        self.problem, self.rtol, self.gap, self.room = problem, rtol, gap, room
        self.relative = rtol / 30
        # The damping leaves an error in proportion to the strongest kernel, not to the weakest.
        distance = math.hypot(2 * problem.cell_size, problem.extremes.separation)
        ratio = distance / max(gap, distance) if problem.extremes.separation else 1.0
        order = max(ORDERS[component] for component in problem.components)
        self.ridge = max(rtol / 3000 * ratio ** (order + 1), 1e-13)
        accurate = (each for each in (ROUGH_SPLINE, *SPLINES) if each.error <= _SPLINE_SHARE * rtol)
        self.spline = next(accurate, None)

    def direct(self) -> Plan:
        """The plan without convolutions, in which every entry of the matrix is integrated."""
        zeros, cells = np.zeros(len(self.problem.components)), math.prod(self.problem.lattice.shape)
        return Plan(self.problem, zeros, zeros, self._near_cost(cells, _INTEGRATED))

    def along_parallels(self) -> Plan | None:
        """The plan by convolutions along parallels, if they can serve and beat direct products."""
        problem, direct = self.problem, self.direct()
        weakest = math.hypot(self.gap, problem.cell_size)
        if not (found := design_parallels(problem, rtol=self.rtol, weakest=weakest)):
            return None
        design, nanoseconds = found
        # Its kernels are stored, so the products share their cost.
        time = (nanoseconds - design.near_nanoseconds()) / _STORED_GAIN
        time += self._near_cost(design.near_cells(), _INTEGRATED)
        return (
            replace(direct, nanoseconds=time, parallels=design)
            if time < direct.nanoseconds
            else None
        )

    def assess(self, layout: Layout, decomposition: Decomposition) -> tuple[float, Plan]:
        """Compare the fit's error with ``rtol``, both for one cell and for all cells together."""
        problem, orders = self.problem, np.take(ORDERS, self.problem.components)
        # A station need not lie over the mass, but then the taper weakens the nearest ring.
        gap = math.hypot(self.gap, problem.cell_size if problem.on_nodes else layout.nearest)
        widths = np.where(orders == 0, math.hypot(gap, layout.nearest), gap)
        # The largest fields of a unit of mass: at a point, and per square metre of a wide patch.
        point = 0.5 / gap ** (orders + 1)
        patch = np.where(orders == 2, 0.5, math.pi) * widths ** (1.0 - orders)
        largest, summed = decomposition.kernel_errors()
        excess = float(np.max([largest / point, summed / patch])) / self.rtol
        tolerances = np.zeros(len(orders))
        if excess <= 1:  # The bounds take time, and a plan that fails has no use for them.
            sizes = np.maximum(decomposition.bounds.beyond[:, 0], 1e-300)
            tolerances = _STENCIL_SHARE * self.rtol * sizes
        time = self.cost(layout, decomposition.frequencies.size)
        return excess, Plan(problem, tolerances, tolerances, time, (layout, decomposition))

    def cost(self, layout: Layout, rank: int) -> float:
        """Nanoseconds for a product."""
        problem = self.problem
        lattice, fields = problem.lattice, len(problem.components)
        hull, nodes = lattice.box.hull(problem.stations).shape, 0.0
        for level in range(not problem.on_nodes, len(layout.factors)):
            nodes += np.prod(np.add(hull, layout.reach(problem, level)) / layout.factors[level])
        each = nodes * _TRANSFORM * (1 + fields * (3 if lattice.geographic else 1))
        each += math.prod(lattice.shape) * _CELL * (1 + problem.on_nodes * fields) / 2
        if problem.on_nodes:
            area = math.pi * (layout.nearest + problem.cell_size / 2) ** 2
            cells = area / lattice.dy / problem.widths[0]
            return rank * each + self._near_cost(
                cells, _INTEGRATED if problem.terms else _TABULATED
            )
        each += problem.n_stations * fields * layout.spline.order**2 * 2
        cells = min(4 * math.prod(layout.reach(problem, 0)), math.prod(lattice.shape))
        return rank * each + self._near_cost(cells, _INTEGRATED)

    def _near_cost(self, cells: float, each: float) -> float:
        """Nanoseconds for so many entries at each station, which take ``each`` to compute."""
        pairs, fields = self.problem.n_stations * cells, len(self.problem.components)
        stored = pairs * 4 * (fields + (each == _INTEGRATED)) < 0.6 * self.room
        return pairs * (fields * _STORED + each * (0.5 + fields / 2) / (_PRODUCTS if stored else 1))
