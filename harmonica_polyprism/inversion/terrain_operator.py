"""The derivative of a layer's fields by each cell's density or height, as a linear operator."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..engines.cpfft.linear.layer_map import LayerMap, TooSlowError
from ..engines.cpfft.linear.parts import Part, Sheet
from ..fields import GRAVITY_FIELDS, field_names
from ..forward.terrain.model import TerrainOptions
from ..inputs.checks import check_choice, warn_of_singular_points
from ..inputs.grids import Grid
from ..inputs.quantities import DENSITY, HEIGHT, Quantity
from ..numerics.arrays import Array
from ..progress import ProgressBar
from ..threads import part_of
from .layer import LayerModel
from .operator import FieldOperator, read_rtol

PARAMETERS = {"density": DENSITY, "surface": HEIGHT}


def terrain_operator(
    topography: xr.DataArray,
    density: Any = 2670.0,
    field: str | Iterable[str] = "g_z",
    *,
    parameter: str = "density",
    reference: Any = 0.0,
    origin: Any = 0.0,
    upward: Any = None,
    coordinates: Any = None,
    curvature: bool | None = None,
    planet: Any = None,
    rtol: float = 1e-4,
    parallel: bool = True,
    progressbar: bool = False,
) -> FieldOperator:
    """
    The derivative of :func:`terrain_cpfft`, with the stations held still, as a linear operator.

    It is prepared once and never stores the dense matrix. The arguments that are not described here
    are those of :func:`terrain_cpfft`; grids are loaded into memory.

    Parameters
    ----------
    parameter : {"density", "surface"}
        With ``"density"``, a column is the field of 1 kg/m³ added throughout a cell, so
        ``A @ grid.ravel()`` is the field of a grid of densities. With ``"surface"``, it is the
        change for each metre that the cell's topography rises; below the reference, that takes
        mass away. A station on the surface stays outside the column.
    rtol : float
        The error of ``A @ x`` is at most this much of the largest value that ``abs(x)`` gives for
        any field of the same order. It may be as small as 1e-8.
    parallel, progressbar
        The bar follows the preparation and the norms.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        As that of :func:`prism_gravity_operator`. Its columns, and stations over the nodes, are
        flattened in the order of ``topography.values``. NaN cells have columns of zeros.

    References
    ----------
    [WuChen2023]_ for the :ref:`CP decomposition <decomposition>`. See :doc:`/background/inversion`.

    Examples
    --------
    Raising a wide plateau by 1 m adds about a slab of 0.112 mGal:

    >>> axis = np.arange(-50e3, 50001, 1000)
    >>> plateau = xr.DataArray(np.full((101, 101), 500.0), {"northing": axis, "easting": axis})
    >>> A = terrain_operator(plateau, 2670, parameter="surface", coordinates=(0, 0, 600))
    >>> A.shape
    (1, 10201)
    >>> (A @ np.ones(10201)).round(3)
    array([0.112])
    """
    check_choice(parameter, "parameter", tuple(PARAMETERS))
    names, rtol = field_names(field, GRAVITY_FIELDS), read_rtol(rtol)
    options = TerrainOptions(
        reference=reference,
        origin=origin,
        upward=upward,
        coordinates=coordinates,
        parallel=parallel,
    )
    model = LayerModel(Grid(topography, curvature, planet=planet), density, names, options)
    parts, signs = (
        model.sheets(model.surface) if parameter == "surface" else (model.unit_columns(), 1.0)
    )
    return TerrainOperator(
        model, Derivative(model, parts, signs, rtol, progressbar), PARAMETERS[parameter]
    )


class Derivative:
    """From a grid on the lattice to the fields at the stations, in their units, and back."""

    def __init__(
        self,
        model: LayerModel,
        parts: Sequence[Part],
        signs: Any,
        rtol: float,
        progressbar: bool = False,
    ) -> None:
        if all(isinstance(part, Sheet) and not part.density.any() for part in parts):
            # No plan can be made for no mass: take zero times the map of a unit density.
            ones = np.ones(model.surface.shape)
            parts, signs = [Sheet(model.surface, ones, ones)], 0.0
        self.groups, self.signs, self.progressbar = model.groups, signs * ~model.empty, progressbar
        components, self.which = np.unique(
            [field.component for field in model.fields], return_inverse=True
        )
        self.factors = np.array([[field.factor] for field in model.fields])
        self.shape, self.maps = (len(components), model.rows.size), []
        job = {"rtol": rtol, "threads": model.threads}
        with ProgressBar(progressbar, "operator") as advance:
            for group in model.groups:
                report = part_of(advance, 1 / len(model.groups))
                try:
                    given = model.lattice, parts, group.stations, tuple(components.tolist())
                    self.maps.append(LayerMap(*given, **job, advance=report))  # type: ignore[arg-type]
                except TooSlowError as error:
                    raise ValueError(
                        f"The fast method cannot serve this grid: {error}. Direct products at "
                        "so many stations would take too long. Crop the grid, raise rtol, or "
                        "take fewer stations."
                    ) from None
        self.undefined = self._gathered([each.undefined for each in self.maps]) > 0

    def _gathered(self, results: Sequence[Array]) -> Array:
        out = np.zeros(self.shape)
        for group, values in zip(self.groups, results, strict=True):
            out[:, group.place] = values[:, *np.index_exp[group.pick]]
        return np.asarray(out[self.which])

    def _spread(self, values: Array) -> Iterable[tuple[LayerMap, Array]]:
        """The transpose of `_gathered`. Fields may repeat, and stations may share a node."""
        by_component = np.zeros(self.shape)
        for component, row in zip(self.which, values, strict=True):
            by_component[component] += row
        for group, each in zip(self.groups, self.maps, strict=True):
            out, own = np.zeros(each.undefined.shape), by_component[:, group.place]
            if isinstance(group.pick, tuple):
                for grid, row in zip(out, own, strict=True):
                    np.add.at(grid, group.pick, row)
            else:
                out[:, group.pick] = own
            yield each, out

    def apply(self, x: Array) -> Array:
        """The fields of the grid ``x``, by field and station."""
        return np.asarray(
            self.factors * self._gathered([each.apply(self.signs * x) for each in self.maps])
        )

    def transposed(self, values: Array) -> Array:
        """The transpose of `apply`."""
        return np.asarray(
            self.signs * sum(m.transposed(own) for m, own in self._spread(self.factors * values))
        )

    def squared_norms(self, weights: Array) -> Array:
        """The sum of each cell's squared fields, each times its weight."""
        with ProgressBar(self.progressbar, "column norms") as advance:
            report = part_of(advance, 1 / max(len(self.maps), 1))
            spread = self._spread(self.factors**2 * weights)
            return np.asarray(
                self.signs**2 * sum(each.squared_norms(own, report) for each, own in spread)
            )


class TerrainOperator(FieldOperator):
    """A `Derivative` in the user's order of cells and stations."""

    def __init__(self, model: LayerModel, derivative: Derivative, quantity: Quantity) -> None:
        self._derivative, self._order, self._rows = derivative, model.grid.order, model.rows
        names, undefined = (
            [field.name for field in model.fields],
            np.ones((len(model.fields), model.count), bool),
        )
        undefined[:, model.rows] = derivative.undefined
        if model.stations is not None:
            warn_of_singular_points(
                np.where(derivative.undefined, np.nan, 0), model.stations.points, names, "column"
            )
        super().__init__(names, undefined, self._order.size, quantity)

    @property
    def nbytes(self) -> int:
        """The bytes that it holds between products."""
        held = (
            *self._derivative.maps,
            self._derivative.signs,
            self._order,
            self._rows,
            self._undefined,
        )
        return sum(part.nbytes for part in held)

    def _forward(self, model: Array) -> Array:
        out = np.zeros(self._undefined.shape)
        out[:, self._rows] = self._derivative.apply(model[self._order])
        return out

    def _backward(self, values: Array) -> Array:
        return self._in_given_order(self._derivative.transposed(values[:, self._rows]))

    def _squared_norms(self, weights: Array) -> Array:
        return self._in_given_order(self._derivative.squared_norms(weights[:, self._rows]))

    def _in_given_order(self, grid: Array) -> Array:
        out = np.empty(grid.size)
        out[self._order] = grid
        return out
