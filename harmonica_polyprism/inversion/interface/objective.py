"""The sum that `invert_interface` minimises, and its Gauss-Newton approximation."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from ...engines.cpfft.linear.parts import Sheet
from ...inputs.observations import Wells
from ...numerics.arrays import Array
from ..layer import LayerModel
from ..solver import Quadratic
from ..terrain_operator import Derivative
from .limits import Limits
from .preconditioner import Preconditioner, Sensitivity
from .profile import ProfileDerivative, ProfileModel
from .roughness import Roughness


class Estimate(NamedTuple):
    """A surface on the lattice, flattened, and its field at the stations, to a tolerance."""

    surface: Array
    field: Array
    tolerance: float


class Weights(NamedTuple):
    """All that defines the objective besides its data: a roughness, its weight, and the wells'."""

    roughness: Roughness
    weight: float
    wells: float = 1.0


class Objective:
    """
    ``Σ (residual / σ)²`` over the data and the wells, plus a weight times the `Roughness`.

    The data's residual is what the best regional trend leaves. ``inverse_sigmas`` are zero for data
    that are left out. The roughness is that of the surface minus ``base``. Fields are computed to
    within ``tolerance``, in the order of the model's stations.
    """

    def __init__(
        self,
        model: LayerModel,
        limits: Limits,
        data: Array,
        inverse_sigmas: Array,
        wells: Wells,
        degree: int | None,
        base: Array,
        tolerance: float,
    ) -> None:
        self.model, self.limits, self.wells, self.degree = model, limits, wells, degree
        self.data, self.inverse_sigmas = np.nan_to_num(data), inverse_sigmas
        self.base, self.tolerance = base.ravel(), tolerance
        self.count = int(np.count_nonzero(inverse_sigmas))
        lattice, east = model.lattice, model.grid.east
        closed = lattice.geographic and east.step * (east.size + 0.5) > 360
        #: That of the first solution.
        self.roughness = Roughness(lattice, model.empty, closed)
        self.to_wells = _bilinear(wells, model.empty)
        self._terms = _trend_terms(model.points[2 - model.ndim : 2], inverse_sigmas > 0, degree)
        self._fit = np.linalg.pinv(self._terms * inverse_sigmas[:, None], 1e-9) * inverse_sigmas
        covered = np.zeros(model.empty.shape, bool)
        covered[tuple(at[inverse_sigmas > 0] for at in limits.cells)] = True
        #: Whether most cells have a datum.
        self.even = bool(covered.mean() > 0.5)
        #: The number of residuals that no trend takes up.
        self.rows = self.count + wells.sigmas.size - self._terms.shape[1]

    def estimate(self, surface: Array, tolerance: float) -> Estimate:
        """A surface with its field."""
        field = self.model.field(surface.reshape(self.model.empty.shape), tolerance)
        self.check_defined(np.isnan(field))
        return Estimate(surface, np.nan_to_num(field), tolerance)

    def check_defined(self, undefined: Array) -> None:
        """Refuse gradients that were observed on the edges of columns."""
        if count := np.count_nonzero(undefined * self.inverse_sigmas):
            raise ValueError(
                f"The surface or the reference reaches {count:,} stations on the edges of cells, "
                "where this field has no value. Raise those stations, or give an upper bound "
                "below them."
            )

    def trend(self, values: Array) -> Array:
        """The polynomial that fits some values best, at all the stations."""
        return np.asarray(self._terms @ (self._fit @ values))

    def detrended(self, values: Array) -> Array:
        """What the trend leaves of some values."""
        return values if self.degree is None else values - self.trend(values)

    def residual(self, estimate: Estimate) -> Array:
        """Observed minus predicted, at all the stations."""
        return self.detrended(self.data - estimate.field)

    def well_residual(self, surface: Array) -> Array:
        """Each well's height minus the surface's."""
        return np.asarray(self.wells.points.heights - self.to_wells @ surface)

    def rms(self, values: Array) -> float:
        """The root mean square over the data that are used."""
        return math.sqrt(np.square(values[self.inverse_sigmas > 0]).mean())

    def scaled_residuals(self, estimate: Estimate, weights: Weights) -> Array:
        """The residuals of the data and then of the wells, each over its uncertainty."""
        wells = weights.wells * self.well_residual(estimate.surface) / self.wells.sigmas
        return np.concatenate([self.inverse_sigmas * self.residual(estimate), wells])

    def penalty(self, surface: Array, weights: Weights) -> float:
        """The weighted roughness."""
        return weights.weight * weights.roughness(surface - self.base)

    def value(self, estimate: Estimate, weights: Weights) -> float:
        """The sum that is minimised."""
        misfit = np.square(self.scaled_residuals(estimate, weights)).sum()
        return float(misfit + self.penalty(estimate.surface, weights))


class Jacobian:
    """The derivative of the data's scaled residuals at a surface, with the sign of the field's."""

    def __init__(self, objective: Objective, surface: Array, rtol: float) -> None:
        model, limits = objective.model, objective.limits
        self._objective, self._shape = objective, model.empty.shape
        parts, signs = model.sheets(surface.reshape(self._shape))
        assert isinstance(parts[0], Sheet)
        self._derivative = (
            ProfileDerivative(model, parts, signs)
            if isinstance(model, ProfileModel)
            else Derivative(model, parts, signs, rtol)
        )
        objective.check_defined(self._derivative.undefined[0])
        coverage = np.zeros(self._shape)
        np.add.at(coverage, limits.cells, objective.inverse_sigmas**2 * limits.inside)
        depth = (limits.ground - surface.reshape(self._shape)).clip(0)
        self.sensitivity = Sensitivity(model.fields[0], coverage, parts[0].density, depth)

    def apply(self, change: Array) -> Array:
        """From a change of the surface to one of the data."""
        field = self._derivative.apply(change.reshape(self._shape))[0]
        return np.asarray(self._objective.inverse_sigmas * self._objective.detrended(field))

    def transposed(self, values: Array) -> Array:
        """The transpose of `apply`."""
        scale = self._objective.inverse_sigmas
        unscaled = np.divide(values, scale, where=scale > 0, out=np.zeros(values.size))
        weighted = scale**2 * self._objective.detrended(unscaled)
        return self._derivative.transposed(weighted[None]).ravel()


class Linearisation:
    """The objective about an estimate, with the field taken as linear."""

    def __init__(
        self, objective: Objective, estimate: Estimate, jacobian: Jacobian, weights: Weights
    ) -> None:
        self.objective, self.estimate, self.jacobian = objective, estimate, jacobian
        self.residuals = objective.scaled_residuals(estimate, weights)
        self._wells = (
            sparse.diags_array(weights.wells / objective.wells.sigmas) @ objective.to_wells
        )
        self._curvature = weights.roughness.curvature
        self.curvatures = self._curvature @ (estimate.surface - objective.base)
        #: The weight of each cell's squared curvature.
        self.stiffness = weights.weight * weights.roughness.weights
        self.preconditioner = Preconditioner(
            weights.roughness, jacobian.sensitivity, self.stiffness, self._wells, objective.degree
        )
        self.bounds = tuple(bound - estimate.surface for bound in objective.limits.bounds)

    def back_projected(self, residuals: Array) -> Array:
        """The transposed Jacobian of the data and the wells, times scaled residuals."""
        data, wells = np.split(residuals, [self.objective.data.size])
        return np.asarray(self.jacobian.transposed(data) + self._wells.T @ wells)

    def matrix(self, change: Array) -> Array:
        """The Gauss-Newton matrix, times a change of the surface."""
        residuals = np.concatenate([self.jacobian.apply(change), self._wells @ change])
        bending = self._curvature @ (self.stiffness * (self._curvature @ change))
        return np.asarray(self.back_projected(residuals) + bending)

    def quadratic(self, residuals: Array, curvatures: Array) -> Quadratic:
        """The problem of removing some scaled residuals and curvatures."""
        descent = self.back_projected(residuals) - self._curvature @ (self.stiffness * curvatures)
        return Quadratic(self.matrix, descent, self.preconditioner.restricted)


def _trend_terms(places: Array, used: Array, degree: int | None) -> Array:
    """A column for each term of a polynomial in the stations' one or two coordinates."""
    if degree is None:
        return np.zeros((used.size, 0))
    terms = [
        legvander(2 * (at - at[used].min()) / (np.ptp(at[used]) or 1) - 1, degree) for at in places
    ]
    if len(terms) == 1:
        return terms[0]
    y, x = terms
    return np.column_stack(
        [y[:, n] * x[:, m] for n in range(degree + 1) for m in range(degree + 1 - n)]
    )


def _bilinear(wells: Wells, empty: Array) -> Any:
    """From the nodes to the wells. Empty cells take no part."""
    points, pairs = wells.points, []
    for at, size in zip((points.rows, points.columns), empty.shape, strict=True):
        first = np.floor(at).clip(0, max(size - 2, 0)).astype(int)
        share = (at - first).clip(0, 1)
        pairs.append([(first, 1 - share), (np.minimum(first + 1, size - 1), share)])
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
