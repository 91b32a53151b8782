"""The fields of a mesh of prisms, as linear operators."""

import contextlib
import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..engines.prisms.outputs import Outputs, plain_outputs
from ..engines.prisms.pairs import prisms_at
from ..engines.tree.linear_map import PrismMap
from ..fields import DENSITY, GRAVITY_FIELDS, MAGNETIC_FACTOR, field_names, poisson
from ..forward.prisms.density import read_origins
from ..forward.prisms.faces import chebyshev_at, magnetization_weights, warn_of_shared_faces
from ..forward.prisms.polynomials import series_on_prisms
from ..inputs import quantities
from ..inputs.bodies import read_prisms
from ..inputs.checks import warn_of_singular_points
from ..inputs.magnetic import MagneticFields, read_direction
from ..inputs.stations import read_stations
from ..memory import check_memory
from ..numerics.arrays import BOTTOM, TOP, Array
from ..numerics.chebyshev import MAX_DEGREE
from ..progress import ProgressBar
from ..threads import thread_count
from .operator import FieldOperator, read_rtol

# The least memory that an operator and one product need, measured on meshes with draped stations.
_BYTES_PER_PRISM, _BYTES_PER_ROW = 400, 500


@dataclass(frozen=True, kw_only=True)
class _OperatorOptions:
    """The keywords that both operators take."""

    degree: Any
    origin: Any
    rtol: Any
    parallel: bool
    progressbar: bool


def prism_gravity_operator(
    coordinates: Any,
    prisms: ArrayLike,
    field: str | Iterable[str] = "g_z",
    *,
    degree: int = 0,
    origin: ArrayLike | Literal["top"] = 0.0,
    rtol: float = 1e-4,
    parallel: bool = True,
    progressbar: bool = False,
) -> FieldOperator:
    """
    The gravity of any set of prisms, as a linear function of their densities.

    It is prepared once, and stores its matrix only if that is small. Otherwise
    distant prisms are summed together, by their exact moments. Time and memory grow about as the
    numbers of prisms and stations do.

    Parameters
    ----------
    coordinates, prisms
        As in :func:`prism_gravity_polynomial`. The prisms may have any sizes and may overlap, and
        the stations may be inside them.
    field : str or sequence of str
        Any of the fields of :func:`prism_gravity_polynomial`, in its units.
    degree : int
        Each prism has ``degree + 1`` adjacent columns: the ascending coefficients of its density,
        in powers of ``upward − origin``.
    origin : number, array of shape (n_prisms,) or "top"
        In metres.
    rtol : float
        At each station, the error is at most this much of the sum of the prisms' scales there (see
        :func:`prism_gravity_polynomial`). It may be as small as 1e-8.
    parallel, progressbar
        As in :func:`prism_gravity_polynomial`. The bar follows the preparation and the norms.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        Its rows are the stations, flattened, one field after another, and ``A.T`` is its transpose
        to round-off. ``A.column_norms(weights=None)`` gives the norms of the columns of
        ``diag(weights) @ A`` to 1 %, and ``A.nbytes`` what it holds. Where a field is undefined,
        ``A @ x`` is NaN, with a warning, and the transpose and the norms leave that row out.

    References
    ----------
    [BarnesHut1986]_ for the tree. :doc:`/background/tree` gives the expansion and its error rule.

    Examples
    --------
    Find the densities of two cubes from their gravity:

    >>> from scipy.sparse.linalg import lsqr
    >>> cubes = [[-100, 0, 0, 100, -200, -100], [0, 100, 0, 100, -200, -100]]
    >>> A = prism_gravity_operator((np.arange(-300, 301, 50), 50, 1), cubes)
    >>> A.shape
    (13, 2)
    >>> lsqr(A, A @ [300, -150])[0].round()
    array([ 300., -150.])
    """
    fields = [GRAVITY_FIELDS[name] for name in field_names(field, GRAVITY_FIELDS)]
    outputs = plain_outputs(tuple(fields))
    settings = _OperatorOptions(
        degree=degree, origin=origin, rtol=rtol, parallel=parallel, progressbar=progressbar
    )
    operator = PrismOperator(
        coordinates, prisms, [each.name for each in fields], outputs, settings, quantities.DENSITY
    )
    warn_of_shared_faces(operator._stations, [operator._bounds], fields)
    return operator


def prism_magnetic_operator(
    coordinates: Any,
    prisms: ArrayLike,
    field: str | Iterable[str],
    *,
    direction: ArrayLike | None = None,
    inclination: float | None = None,
    declination: float | None = None,
    rtol: float = 1e-4,
    degree: int = 0,
    origin: ArrayLike | Literal["top"] = 0.0,
    parallel: bool = True,
    progressbar: bool = False,
) -> FieldOperator:
    """
    The magnetic field of any set of prisms, as a linear function of their magnetizations.

    All that is not listed here is as in :func:`prism_gravity_operator`. Inside a prism the field is
    the true B.

    Parameters
    ----------
    field : str or sequence of str
        ``b_e``, ``b_n``, ``b_u``; ``b`` for those three; or ``total_field_anomaly``. All are in nT.
    direction : array of shape (3,), optional
        A unit vector ``(east, north, up)``. With it, each prism has one column: the size of its
        magnetization along that direction, in A/m. Without it, each has three: the components.
    inclination, declination : float, optional
        The main field's direction in degrees, for ``total_field_anomaly``.
    degree : int
        Each of those columns becomes ``degree + 1`` adjacent ones, as for gravity.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator

    References
    ----------
    [BarnesHut1986]_ for the :doc:`tree </background/tree>`, and [Blakely1995]_ for :ref:`Poisson's
    relation <poisson>`.

    Examples
    --------
    >>> cube = [-10, 10, -10, 10, -10, 10]
    >>> A = prism_magnetic_operator((0, 0, [0, 30]), cube, "b_u", direction=(0, 0, 1))
    >>> (A @ [1.0]).round(1)
    array([837.8,  57. ])
    """
    fields = MagneticFields.read(field, inclination, declination)
    axes = np.eye(3) if direction is None else read_direction(direction)[None]
    readings = fields.readings[[fields.names.index(name) for name in fields.rows]]
    outputs = Outputs(MAGNETIC_FACTOR * poisson(readings, axes)[:, :DENSITY])
    settings = _OperatorOptions(
        degree=degree, origin=origin, rtol=rtol, parallel=parallel, progressbar=progressbar
    )
    operator = PrismOperator(
        coordinates, prisms, fields.rows, outputs, settings, quantities.MAGNETIZATION
    )
    operator._add_own_magnetization(
        MAGNETIC_FACTOR * poisson(readings, axes[:, None] * np.eye(3))[..., DENSITY, :]
    )
    return operator


def _refuse_if_too_large(coordinates: Any, prisms: Any, outputs: Outputs, terms: int) -> None:
    """Estimate the memory from the shapes alone, before anything is copied."""
    with contextlib.suppress(
        ValueError, TypeError, IndexError, KeyError
    ):  # Bad input is reported later, when it is read.
        count = math.prod(np.broadcast_shapes(*(np.shape(coordinates[axis]) for axis in range(3))))
        size = len(prisms)
        each = _BYTES_PER_PRISM + 8 * terms * (2 * terms + 4 * len(outputs.weights))
        check_memory(
            size * each + count * outputs.count * _BYTES_PER_ROW,
            f"An operator of {size:,} prisms and {count:,} stations",
            "Use fewer or larger prisms, or fewer stations.",
        )


class PrismOperator(FieldOperator):
    """The operator of a set of prisms. Prisms without volume have columns of zeros."""

    def __init__(
        self,
        coordinates: Any,
        prisms: Any,
        names: Sequence[str],
        outputs: Outputs,
        settings: _OperatorOptions,
        quantity: quantities.Quantity,
    ) -> None:
        degree, rtol = settings.degree, read_rtol(settings.rtol)
        if not isinstance(degree, numbers.Integral) or not 0 <= int(degree) <= MAX_DEGREE:
            raise ValueError(
                f"Got degree={degree!r}. It must be a whole number from 0 to {MAX_DEGREE}."
            )
        terms = int(degree) + 1
        _refuse_if_too_large(coordinates, prisms, outputs, terms)
        survey, bounds = read_stations(coordinates), read_prisms(prisms)
        survey.compare_datums(prisms=prisms, origin=settings.origin)
        self._solid = np.flatnonzero((bounds[:, 1::2] > bounds[:, ::2]).all(axis=1))
        self._unknowns = len(bounds), len(outputs.weights), terms
        self._stations, self._numbers, self._bounds = (
            survey.points,
            survey.numbers,
            bounds[self._solid],
        )
        self._outputs, self._progressbar = outputs, settings.progressbar
        self._basis, self._sizes = _basis(
            self._bounds, read_origins(settings.origin, bounds)[self._solid], terms
        )
        self._map: PrismMap | None = None
        self._own: tuple[Array, Array, Array] | None = None
        undefined = np.ones((outputs.count, math.prod(survey.shape)), bool)
        undefined[:, self._numbers] = False
        if self._solid.size and self._numbers.size:
            with ProgressBar(settings.progressbar, "operator") as advance:
                model = self._stations, self._bounds, self._basis, outputs
                threads = thread_count(settings.parallel)
                self._map = PrismMap(*model, rtol=rtol, threads=threads, advance=advance)
            undefined[:, self._numbers] = self._map.undefined
            warn_of_singular_points(
                np.where(self._map.undefined, np.nan, 0), self._stations, names, "prism"
            )
        super().__init__(names, undefined, math.prod(self._unknowns), quantity)

    def _add_own_magnetization(self, weights: Array) -> None:
        """Add μ0·M at stations in the rock, given its weight by channel, axis and result."""
        contacts, shares = magnetization_weights(self._stations, self._bounds)
        if shares.any():
            at, met = contacts.stations, contacts.prisms
            terms = chebyshev_at(self._stations[2, at], self._bounds[met], self._unknowns[2] - 1)
            terms = (
                terms if self._basis is None else np.einsum("ntk,nk->nt", self._basis[met], terms)
            )
            self._own = at, met, np.einsum("na,car,nt->nctr", shares, weights, terms)

    @property
    def nbytes(self) -> int:
        """The bytes that it holds between products."""
        arrays = (
            self._solid,
            self._numbers,
            self._bounds,
            self._basis,
            self._sizes,
            self._undefined,
            *(self._own or ()),
        )
        return sum(part.nbytes for part in (*arrays, self._map) if part is not None)

    def _forward(self, model: Array) -> Array:
        out = np.zeros(self._undefined.shape)
        if self._map is not None:
            unknowns = model.reshape(self._unknowns)[self._solid] * self._sizes
            values = self._map.apply(unknowns)
            if self._own is not None:
                at, met, entries = self._own
                np.add.at(values.T, at, np.einsum("nctr,nct->nr", entries, unknowns[met]))
            out[:, self._numbers] = values
        return out

    def _backward(self, values: Array) -> Array:
        out, values = np.zeros(self._unknowns), values[:, self._numbers]
        if self._map is not None:
            out[self._solid] = self._map.transposed(np.ascontiguousarray(values))
        if self._own is not None:
            at, met, entries = self._own
            np.add.at(out, self._solid[met], np.einsum("nctr,rn->nct", entries, values[:, at]))
        out[self._solid] *= self._sizes
        return out

    def _dense(self) -> Array:
        dtype = self._map.dtype if self._map else np.float32
        out = np.zeros((*self._undefined.shape, *self._unknowns), dtype)
        if self._map is not None:
            part = self._map.dense().reshape(len(out), -1, *self._map.shape)
            if self._own is not None:
                at, met, entries = self._own
                np.add.at(np.moveaxis(part, 0, -1), (at, met), entries)
            part *= self._sizes
            if part.shape == out.shape:
                out = part
            else:
                out[:, self._numbers[:, None], self._solid] = part
        out[self._undefined] = np.nan
        return out.reshape(self.shape)

    def _squared_norms(self, weights: Array) -> Array:
        out, weights = np.zeros(self._unknowns), weights[:, self._numbers]
        if self._map is not None:
            with ProgressBar(self._progressbar, "column norms") as advance:
                out[self._solid] = self._map.squared_norms(weights, advance)
        if self._own is not None:
            at, met, own = self._own
            for term in range(self._unknowns[2]):
                series = np.ones((len(met), 1)) if self._basis is None else self._basis[met, term]
                fields = prisms_at(self._stations.T[at], self._bounds[met], series)
                rest = np.einsum("nf,cfr->ncr", fields, self._outputs.weights)
                change = own[:, :, term] * (own[:, :, term] + 2 * rest) * weights.T[at, None]
                np.add.at(out[..., term], self._solid[met], change.sum(axis=2))
        out[self._solid] *= self._sizes**2
        return np.maximum(out, 0)


def _basis(bounds: Array, origins: Array, terms: int) -> tuple[Array | None, Array]:
    """
    Each power of ``upward − origin`` as a Chebyshev series on each prism, over its size there.

    The sizes come second, in the shape of the unknowns. High powers of metres would not fit into
    the single precision that near entries are stored in.
    """
    if terms == 1:
        return None, np.ones(1)
    powers = (np.broadcast_to(row, (len(bounds), terms)) for row in np.eye(terms))
    series = np.stack(
        [
            series_on_prisms(p, origins, bounds[:, BOTTOM], bounds[:, TOP], "density")
            for p in powers
        ],
        axis=1,
    )
    sizes = np.ldexp(1.0, np.frexp(abs(series).sum(axis=2))[1])  # Powers of two divide exactly.
    return series / sizes[..., None], sizes[:, None]
