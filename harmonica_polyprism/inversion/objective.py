"""What the inversion of an interface minimises: misfit to data and wells, plus roughness."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from ..engines.cpfft.model import Lattice
from ..inputs.observations import NO_WELLS, Wells
from ..numerics.arrays import Array
from .layer import LayerModel

# Ordinary slopes cost as their square, and steeper ones only as a low power, so that a fault stays
# sharp. These numbers were chosen on synthetic basins, with faults and without.
_GENTLE = 0.05  # a slope that is always ordinary
_ORDINARY = 0.9  # the share of the surface that is, too
_POWER = 0.75
# Slopes are measured against their depth, plus this share of the mean depth and a cell's width.
# Else the shallow parts, which the data see best, would fit the noise while the deep ones flatten.
_OF_MEAN_DEPTH = 0.3
_MOST_EMPHASIS = 30.0  # on the wells' squared misfits
_WORTH_REWEIGHING = 1.3  # A smaller rise in that emphasis does not restart a settled search.
_DWARFS = 4.0  # times the misfits: a larger roughness would hide what is left to gain in them
_NARROWEST = 0.05  # of a cell's width at the equator: nearer a pole, slopes are taken over that


@dataclass(frozen=True)
class Trial:
    """A surface on the lattice, and its field at the stations."""

    surface: Array
    field: Array


class Roughness:
    """The sum over the cells of a cost that grows with the slope. Grids are passed flattened."""

    def __init__(self, lattice: Lattice, empty: Array, closed: bool) -> None:
        rows, columns = lattice.shape
        cosines = (
            np.cos(lattice.latitudes(np.arange(rows))) if lattice.geographic else np.ones(rows)
        )
        widths = lattice.dx * cosines.clip(_NARROWEST)
        self.spacing = lattice.dy, float(widths.mean())
        north = _differences(rows) / lattice.dy
        east = _differences(columns, columns - int(empty[:, -1].all()) if closed else 0)
        slopes = sparse.vstack(
            [
                sparse.kron(north, sparse.eye_array(columns)),
                sparse.kron(sparse.diags_array(1 / widths), east),
            ],
            "csr",
        )
        slopes.eliminate_zeros()
        #: Across each wall between two cells that are not empty.
        self.slopes = slopes[abs(slopes) @ empty.ravel() == 0]
        self._walls = (self.slopes != 0).T / 2
        self._gentle, self._shares = _GENTLE, np.ones(empty.size)

    def _slopes(self, heights: Array) -> Array:
        return np.asarray(np.sqrt(self._walls @ (self.slopes @ heights) ** 2))

    def adapt(self, heights: Array, depth: Array) -> None:
        """Take from a surface which slopes are ordinary, and how much each cell counts."""
        shares = (depth + _OF_MEAN_DEPTH * depth.mean() + max(self.spacing)) ** -2
        self._shares = shares / shares.mean()
        self._gentle = max(_GENTLE, float(np.quantile(self._slopes(heights), _ORDINARY)))

    def value(self, heights: Array) -> float:
        """The sum."""
        slopes = self._slopes(heights) / self._gentle
        costs = slopes.clip(max=1) ** 2 + 2 / _POWER * (slopes.clip(1) ** _POWER - 1)
        return float(self._gentle**2 * (self._shares @ costs))

    def stiffness(self, heights: Array) -> Array:
        """Each cell's weight in the sum of squared slopes that touches this one from above."""
        return np.asarray(
            self._shares * (self._slopes(heights) / self._gentle).clip(1) ** (_POWER - 2)
        )

    def squares(self, stiffness: Array) -> Callable[[Array], Array]:
        """The matrix of that sum of squares."""
        weights = self._walls.T @ stiffness
        return lambda heights: self.slopes.T @ (weights * (self.slopes @ heights))


def _differences(size: int, period: int = 0) -> Any:
    first = np.arange(period or size - 1)
    unit = sparse.eye_array(size, format="csr")
    return unit[(first + 1) % (period or size)] - unit[first]


class Objective:
    """
    ``Σ (residual / σ)²`` over data and wells, plus a weight times the roughness.

    The residual is what the best regional trend leaves. ``weights`` are ``1 / σ``, or zero for a
    datum that is left out. Everything is in the order of the model's stations.
    """

    def __init__(
        self, model: LayerModel, data: Array, weights: Array, wells: Wells, degree: int | None
    ) -> None:
        self.model, self.data, self.wells = model, np.nan_to_num(data), wells
        lattice, east = model.lattice, model.grid.east
        closed = lattice.geographic and east.step * (east.size + 0.5) > 360
        self.roughness = Roughness(lattice, model.empty, closed)
        self.to_wells, self._emphasis = _bilinear(wells, model.empty), 1.0
        self.degree, self.held = degree, np.zeros(weights.size)
        self.terms = _trend_terms(model.points[:2], weights > 0, degree)
        self._weigh(weights)

    def _weigh(self, weights: Array) -> None:
        self.weights, self.count = weights, np.count_nonzero(weights)
        self._fit = np.linalg.pinv(self.terms * weights[:, None], 1e-9) * weights

    def holding(self, trend: Array) -> "Objective":
        """The same with a trend that is held, in place of one that is fitted."""
        other = copy.copy(self)
        other.degree, other.held, other.terms = None, trend, self.terms[:, :0]
        other._weigh(self.weights)
        return other

    def without_wells(self) -> "Objective":
        """The same for the data alone."""
        other = copy.copy(self)
        other.wells, other.to_wells = NO_WELLS, self.to_wells[:0]
        return other

    def without(self, left_out: Array) -> "Objective":
        """The same for fewer data."""
        other = copy.copy(self)
        other._weigh(self.weights * ~left_out)
        return other

    def trend(self, values: Array) -> Array:
        """The polynomial that fits some values best, at all the stations."""
        return np.asarray(self.terms @ (self._fit @ values))

    def detrended(self, values: Array) -> Array:
        """What the trend leaves of some values."""
        return values - self.trend(values)

    def regional(self, trial: Trial) -> Array:
        """The whole trend that goes with a surface."""
        return self.held + self.trend(self.data - self.held - trial.field)

    def residual(self, trial: Trial) -> Array:
        """Observed less predicted, at all the stations."""
        return self.detrended(self.data - self.held - trial.field)

    def rms(self, values: Array) -> float:
        """Over the data that are used."""
        return math.sqrt(np.square(values[self.weights > 0]).mean())

    def misfit(self, trial: Trial) -> float:
        """The rms residual, in uncertainties."""
        return self.rms(self.weights * self.residual(trial))

    def adapt(self, trial: Trial, depth: Array) -> None:
        """Weigh the slopes anew, and the wells more if the smoothness pulls a surface off them."""
        self.roughness.adapt(trial.surface.ravel(), depth.ravel())
        self._emphasis = self._emphasis_for(trial.surface)

    def _emphasis_for(self, surface: Array) -> float:
        misses = self.well_errors(surface) / self.wells.sigmas
        wanted = self._emphasis * math.sqrt(np.square(misses).sum() / max(misses.size, 1))
        return min(max(wanted, 1.0), _MOST_EMPHASIS)

    def strays(self, trial: Trial) -> bool:
        """Whether a surface lies so far off the wells that they must count more."""
        return self._emphasis_for(trial.surface) > _WORTH_REWEIGHING * self._emphasis

    @property
    def at_wells(self) -> Any:
        """The matrix from a surface to its weighted heights at the wells."""
        return sparse.diags_array(self._well_weights) @ self.to_wells

    @property
    def _well_weights(self) -> Array:
        return math.sqrt(self._emphasis) / self.wells.sigmas

    def well_errors(self, surface: Array) -> Array:
        """Each well's height less the surface's."""
        return np.asarray(self.wells.points.heights - self.to_wells @ surface.ravel())

    def well_misfits(self, surface: Array) -> Array:
        """The same, weighted."""
        return np.asarray(self._well_weights * self.well_errors(surface))

    def weight(self, smoothness: float) -> float:
        """On the sum over the cells. A smoothness weighs their mean against that of the data."""
        return float(smoothness * self.count / np.count_nonzero(~self.model.empty))

    def scale(self, trial: Trial, smoothness: float) -> float:
        """What a gain is compared with: the sum, but no more than a few times its misfits."""
        return min(self.value(trial, smoothness), _DWARFS * self._misfits(trial))

    def value(self, trial: Trial, smoothness: float) -> float:
        """The sum that is minimised."""
        roughness = self.roughness.value(trial.surface.ravel())
        return self._misfits(trial) + self.weight(smoothness) * roughness

    def _misfits(self, trial: Trial) -> float:
        """The part of the sum that is the data's and the wells'."""
        wells = np.square(self.well_misfits(trial.surface)).sum()
        return float(self.count * self.misfit(trial) ** 2 + wells)


def _trend_terms(places: Array, used: Array, degree: int | None) -> Array:
    """A column for each term of a polynomial in the stations' two coordinates."""
    if degree is None:
        return np.zeros((used.size, 0))
    y, x = (
        legvander(2 * (at - at[used].min()) / (np.ptp(at[used]) or 1) - 1, degree) for at in places
    )
    return np.column_stack(
        [y[:, n] * x[:, m] for n in range(degree + 1) for m in range(degree + 1 - n)]
    )


def _bilinear(wells: Wells, empty: Array) -> Any:
    """From the nodes to the wells. Empty cells take no part."""
    points, pairs = wells.points, []
    for at, size in zip((points.rows, points.columns), empty.shape, strict=True):
        first = np.floor(at).clip(0, size - 2)
        share = (at - first).clip(0, 1)
        pairs.append([(first.astype(int), 1 - share), (first.astype(int) + 1, share)])
    nodes = np.array([j * empty.shape[1] + i for j, _ in pairs[0] for i, _ in pairs[1]])
    shares = np.array([a * b for _, a in pairs[0] for _, b in pairs[1]]) * ~empty.ravel()[nodes]
    matrix = sparse.csr_array(
        (
            (shares / shares.sum(axis=0)).T.ravel(),
            nodes.T.ravel(),
            4 * np.arange(len(shares.T) + 1),
        ),
        (len(shares.T), empty.size),
    )
    matrix.eliminate_zeros()
    return matrix
