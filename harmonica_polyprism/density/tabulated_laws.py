"""The laws of density against depth that are a table."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, solveh_banded

from ..inputs.encoding import decode_values
from ..inputs.quantities import DEPTH
from ..numerics.arrays import Array, Indices
from .laws import DensityLaw, LawFit
from .logs import read_log
from .parameters import Parameter


@dataclass(frozen=True, eq=False, repr=False)
class LayeredLaw(DensityLaw):
    """
    Uniform layers.

    Depth is positive down from ``origin``; ``origin="top"`` measures it from each prism's top.
    The first layer has no top, so it continues above zero, and the last has no bottom. A depth on
    an interface belongs to the layer below.

    Parameters
    ----------
    interfaces : sequence of float
        The depths between the layers, increasing, in metres.
    densities : sequence of float
        In kg/m³, from the top down: one more than there are interfaces. In a list, each may be a
        grid or an array, while all cells share the interfaces: see :ref:`gridded-laws`.

    Examples
    --------
    >>> LayeredLaw([200, 900], [-550, -350, -150])([0, 200, 5000])
    array([-550., -350., -150.])
    """

    interfaces: tuple[float, ...]
    densities: tuple[Parameter, ...]

    def _check(self) -> None:
        self._require("interfaces", _increasing(self.interfaces), "increasing depths")
        count = len(self.interfaces) + 1
        rule = f"{count} values, one more than there are interfaces"
        self._require("densities", len(self.densities) == count, rule)

    def _evaluate(self, depth: Array) -> Array:
        layer = np.searchsorted(self.interfaces, depth, side="right")
        return _pick(self.densities, layer) if self._gridded else np.array(self.densities)[layer]

    def _breaks(self) -> Array:
        if self._gridded:
            return np.array(self.interfaces)
        return np.array(self.interfaces)[np.diff(self.densities) != 0]

    @classmethod
    def fit(cls, depth: ArrayLike, density: ArrayLike, interfaces: ArrayLike) -> LawFit[Self]:
        """Average a log in m and kg/m³ between the given interfaces; see ``DensityLaw``."""
        table = decode_values(interfaces, "interfaces", DEPTH)[0]
        edges = cls(table.tolist(), (0.0,) * (table.size + 1)).interfaces
        depths, values = read_log(depth, density, 1)
        layer = np.searchsorted(edges, depths, side="right")
        counts = np.bincount(layer, minlength=len(edges) + 1)
        if not counts.all():
            top, bottom = (-np.inf, *edges, np.inf)[counts.argmin() :][:2]
            raise ValueError(
                f"The log has no data from depth {top:g} to {bottom:g} m, and every layer needs "
                "some. Remove an interface of that layer."
            )
        return cls(edges, tuple(np.bincount(layer, values) / counts))._scored(depths, values)


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseLinearLaw(DensityLaw):
    """
    Straight lines between densities at given depths.

    Depth is positive down from ``origin``; ``origin="top"`` measures it from each prism's top.
    The first density holds above the first depth, also above zero, and the last below the last.

    Parameters
    ----------
    depths : sequence of float
        Increasing, in metres. Rectangular prisms can afford thousands: see :ref:`profiles`.
    densities : sequence of float
        The density at each depth, in kg/m³. In a list, each may be a grid or an array, while all
        cells share the depths: see :ref:`gridded-laws`.

    Examples
    --------
    >>> PiecewiseLinearLaw([0, 1000, 3000], [-500, -300, -100])([-50, 500, 9000])
    array([-500., -400., -100.])
    """

    depths: tuple[float, ...]
    densities: tuple[Parameter, ...]

    def _check(self) -> None:
        valid = len(self.depths) > 1 and _increasing(self.depths)
        self._require("depths", valid, "two or more increasing depths; use fit for a raw log")
        count = len(self.depths)
        self._require("densities", len(self.densities) == count, f"{count} values, one per depth")

    def _evaluate(self, depth: Array) -> Array:
        if not self._gridded:
            return np.asarray(np.interp(depth, self.depths, self.densities))
        knots = np.array(self.depths)
        upper = np.searchsorted(knots[1:-1], depth)
        weight = np.clip((depth - knots[upper]) / np.diff(knots)[upper], 0, 1)
        above, below = _pick(self.densities, upper), _pick(self.densities, upper + 1)
        return np.asarray(above + weight * (below - above))

    def _breaks(self) -> Array:
        return np.array(self.depths)

    @classmethod
    def fit(
        cls, depth: ArrayLike, density: ArrayLike, knots: ArrayLike | None = None
    ) -> LawFit[Self]:
        """
        Fit the densities at the depths ``knots`` to a log in m and kg/m³; see ``DensityLaw``.

        Without ``knots`` the law passes through the mean at every depth of the log.
        """
        depths, values = read_log(depth, density, 2)
        table = np.unique(depths) if knots is None else decode_values(knots, "knots", DEPTH)[0]
        nodes = cls(table.tolist(), (0.0,) * table.size).depths
        size = len(nodes)
        position = np.interp(depths, nodes, np.arange(size))
        upper = np.minimum(position.astype(int), size - 2)
        weight = position - upper

        def at_knots(above: Array, below: Array) -> Array:
            sums = np.bincount(upper, above, size) + np.bincount(upper + 1, below, size)
            return sums.astype(float)

        # Each sample touches two knots, so the normal equations are tridiagonal.
        coupling = np.bincount(upper + 1, weight * (1 - weight), size)
        bands = np.array([coupling, at_knots((1 - weight) ** 2, weight**2)])
        distinct = np.unique(position)
        used = -1
        for knot in range(size):
            # Schoenberg and Whitney: every knot needs a depth of its own between its neighbours.
            used = max(used + 1, int(np.searchsorted(distinct, knot - 1, side="right")))
            if used >= distinct.size or distinct[used] >= knot + 1:
                raise ValueError(
                    f"The log has too few samples around the knot at depth {nodes[knot]:g} m to "
                    "fix its density. Remove that knot."
                )
        try:
            fitted = solveh_banded(bands, at_knots((1 - weight) * values, weight * values))
        except LinAlgError as error:
            raise ValueError(
                f"The log's depths are too close together to fix {size} knots. Use fewer knots."
            ) from error
        return cls(nodes, tuple(fitted))._scored(depths, values)


def _pick(densities: tuple[Parameter, ...], index: Indices) -> Array:
    """Each cell's own density number ``index``, which is broadcast against the cells."""
    table = np.stack(np.broadcast_arrays(*densities), axis=-1)
    cells = np.indices(table.shape[:-1], sparse=True)
    return np.asarray(table[*cells, index])


def _increasing(depths: tuple[float, ...]) -> bool:
    return bool((np.diff(depths) > 0).all())
