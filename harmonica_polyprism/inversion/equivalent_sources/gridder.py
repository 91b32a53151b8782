"""The Verde gridder that the three kinds of equivalent sources share."""

import copy
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike
from sklearn.utils.validation import check_is_fitted
from verde.base import BaseGridder

from ...engines.points.kernels import kernel_matrix
from ...engines.points.summation import point_fields
from ...inputs import gridding
from ...inputs.checks import check_dtype
from ...inputs.encoding import read_number
from ...inputs.quantities import FIELD_QUANTITIES, HEIGHT
from ...memory import check_memory
from ...messages import warn
from ...numerics.arrays import Array
from ...progress import ProgressBar
from ...threads import thread_count
from .fitting import fit_strengths
from .placement import check_no_contact, place_sources, warn_below_sources

FieldChoice = str | Iterable[str] | None


class SourceGridder(BaseGridder):
    """Point sources fitted to data. A subclass names its fields and gives their kernels."""

    extra_coords_name = "upward"
    # Which neighbour's distance sets the default depth. Harmonica takes the nearest.
    _neighbour_rank = 1
    # What `predict` gives unasked. Verde's `grid` and `profile` cannot pass it a field.
    _default_field: FieldChoice = None

    def __init__(
        self,
        damping: float | str | None = None,
        points: Any = None,
        depth: float | str = "default",
        block_size: float | tuple[float, float] | None = None,
        parallel: bool = True,
        dtype: DTypeLike = "float64",
        *,
        progressbar: bool = False,
    ) -> None:
        # Cloning needs the arguments as they were given, so `fit` reads them again.
        self.damping, self.points, self.depth, self.block_size = damping, points, depth, block_size
        self.parallel, self.dtype, self.progressbar = parallel, dtype, progressbar
        gridding.read_damping(damping)
        gridding.read_depth(depth)
        gridding.read_block_size(block_size)
        check_dtype(dtype)
        self._kernels(self._names(None))

    def _names(self, field: FieldChoice) -> list[str]:
        """The name of each array that ``field`` asks for. None asks for those that are fitted."""
        raise NotImplementedError

    def _kernels(self, names: list[str]) -> Array:
        """For each name, the weights of the ten components in the field of a unit source."""
        raise NotImplementedError

    def _units(self, name: str) -> str | None:
        """The unit of a field, or None if it is that of the data."""
        return None

    def _arrange(self, field: FieldChoice, arrays: list[Array]) -> Any:
        """An array for each of the names, in the form in which ``field`` asked for them."""
        return arrays[0] if len(arrays) == 1 and isinstance(field, str | None) else tuple(arrays)

    def _read(self, coordinates: Any, data: Any, weights: Any) -> gridding.ScatteredData:
        fields = {
            f"{name} data" if unit else "data": FIELD_QUANTITIES[unit]
            if unit
            else gridding.ANY_FIELD
            for name in self._names(None)
            for unit in [self._units(name)]
        }
        return gridding.ScatteredData.read(coordinates, data, weights, fields)

    def fit(self, coordinates: Any, data: Any, weights: Any = None) -> Self:
        """
        Place the sources, and fit their strengths to the data.

        Parameters
        ----------
        coordinates : tuple of arrays
            The stations' ``(easting, northing, upward)`` in metres, of shapes that broadcast.
        data : array, or tuple of arrays
            A finite value for each station; for several fields, a tuple with an array for each.
        weights : array or tuple of arrays, optional
            Usually ``1 / uncertainty**2``, in the form of ``data``. A weight of zero leaves a
            datum out. Several fields are otherwise weighted by the inverse of their variances.

        Returns
        -------
        self
            The fitted gridder.

        Warns
        -----
        UserWarning
            If the fit has not converged, or the default depth does not suit the survey.
        """
        kernels, damping = self._kernels(self._names(None)), gridding.read_damping(self.damping)
        check_dtype(self.dtype)
        survey = self._read(coordinates, data, weights)
        stations, depth = survey.stations.points, None
        if self.points is None:
            blocks = gridding.read_block_size(self.block_size)
            depth = gridding.read_depth(self.depth)
            sources, depth = place_sources(stations, depth, blocks, self._neighbour_rank)
        else:
            sources = gridding.read_finite_points(self.points, "points").points
        points = sources.astype(self.dtype)
        sources = points.real.astype(float)  # The sources are exactly where `points_` says.
        gridding.check_survey_in_metres(stations, sources)
        check_no_contact(stations, sources)
        fit = fit_strengths(
            stations,
            sources,
            kernels,
            survey.values,
            _balancing_weights(survey.values) if survey.weights is None else survey.weights,
            damping,
            threads=thread_count(self.parallel),
            progressbar=self.progressbar,
        )
        self.points_, self.depth_ = tuple(points), depth
        self.coefs_, self.damping_ = fit.strengths, fit.damping
        self.region_ = tuple(float(end(row)) for row in stations[:2] for end in (np.min, np.max))
        if not fit.converged:
            warn(
                f"The fit has not converged after {fit.iterations} iterations, so it only "
                "approximates the least-squares solution. Use a greater damping, a smaller depth "
                "or a greater block_size."
            )
        return self

    def predict(self, coordinates: Any, field: FieldChoice = None) -> Any:
        """
        Compute the field of the fitted sources.

        Parameters
        ----------
        coordinates : tuple of arrays
            ``(easting, northing, upward)`` in metres, of shapes that broadcast, above the sources.
        field : str or sequence of str, optional
            Any of the fields that the class lists. The default is what was fitted.

        Returns
        -------
        array, or tuple of arrays
            The field in the shape of the coordinates; for several, a tuple in their order.
        """
        check_is_fitted(self, ["coefs_"])
        field = self._default_field if field is None else field
        field = (
            tuple(field) if isinstance(field, Iterable) and not isinstance(field, str) else field
        )
        names, targets = self._names(field), gridding.read_projected(coordinates)
        sources = np.real(self.points_).astype(float)
        gridding.check_targets_in_metres(targets.points, sources)
        check_no_contact(targets.points, sources)
        if self.depth_ is not None and self.depth_ > 0:
            warn_below_sources(targets.points, sources)
        rows = self._fields(targets.points, sources, names)
        return self._arrange(field, [targets.restore(row.astype(self.dtype)) for row in rows])

    def _fields(self, targets: Array, sources: Array, names: list[str]) -> Array:
        """A row for each name."""
        if not targets.size:
            return np.empty((len(names), 0))
        kernels, threads = self._kernels(names), thread_count(self.parallel)
        with ProgressBar(self.progressbar, "Predicting") as advance:
            return point_fields(targets, sources, self.coefs_, kernels, threads, advance)

    def grid(
        self,
        coordinates: Any,
        dims: Any = None,
        data_names: Any = None,
        projection: Any = None,
        *,
        field: FieldChoice = None,
        **kwargs: Any,
    ) -> xr.Dataset:
        """
        Predict on a regular grid.

        Parameters
        ----------
        coordinates : tuple of arrays
            ``(easting, northing, upward)``, as from ``verde.grid_coordinates``. The first two may
            be the grid's axes, and the third one height.
        dims : pair of str, optional
            The names of the northing and the easting, in that order.
        data_names : str or list of str, optional
            The names of the variables. The default is those of the fields.
        projection : callable, optional
            Turns the first two coordinates into metres, for a grid in degrees.
        field : str or sequence of str, optional
            As in :meth:`predict`.

        Returns
        -------
        xarray.Dataset
            A variable for each field, with its ``units`` if they are known.
        """
        if kwargs:
            raise ValueError(
                f"grid takes no {' and no '.join(kwargs)}. The coordinates alone describe the "
                "grid: verde.grid_coordinates(region, spacing=..., extra_coords=height)."
            )
        nodes = gridding.read_grid_nodes(coordinates, projected=projection is None)
        gridder, names = self._predicting(field)
        labels = names if data_names is None else data_names
        grid = BaseGridder.grid(
            gridder, coordinates=nodes, dims=dims, data_names=labels, projection=projection
        )
        for variable, name in zip(grid.data_vars.values(), names, strict=True):
            if units := self._units(name):
                variable.attrs["units"] = units
        return grid

    def profile(
        self,
        point1: Any,
        point2: Any,
        upward: float,
        size: int,
        dims: Any = None,
        data_names: Any = None,
        projection: Any = None,
        *,
        field: FieldChoice = None,
    ) -> pd.DataFrame:
        """
        Predict along a straight and level line.

        Parameters
        ----------
        point1, point2 : pair of floats
            The ``(easting, northing)`` of its ends.
        upward : float
            Its height in metres.
        size : int
            The number of points.
        dims, data_names, projection, field
            As in :meth:`grid`. The projection must also take ``inverse=True``.

        Returns
        -------
        pandas.DataFrame
            The coordinates, the distance from ``point1`` and each field.
        """
        gridder, names = self._predicting(field)
        labels = names if data_names is None else data_names
        height = read_number(upward, "upward", HEIGHT)
        return BaseGridder.profile(
            gridder, point1, point2, size, dims, labels, projection, extra_coords=height
        )

    def _predicting(self, field: FieldChoice) -> tuple[Self, list[str]]:
        """A shallow copy whose `predict` gives a flat tuple of some fields, and their names."""
        gridder, names = copy.copy(self), list(dict.fromkeys(self._names(field)))
        gridder._default_field = tuple(names)
        return gridder, names

    def score(self, coordinates: Any, data: Any, weights: Any = None) -> float:
        """Verde's score for some data, which are given as to :meth:`fit`. Higher is better."""
        return float(super().score(*self._read(coordinates, data, weights).for_verde()))

    def filter(self, coordinates: Any, data: Any, weights: Any = None) -> tuple[Any, Any, Any]:
        """Fit, and return the coordinates, the residuals and the weights, for ``verde.Chain``."""
        residuals = super().filter(*self._read(coordinates, data, weights).for_verde())[1]
        return coordinates, residuals, weights

    def jacobian(self, coordinates: Any, points: Any) -> Array:
        """
        The dense matrix of the fitted field of unit sources.

        Parameters
        ----------
        coordinates, points : tuple of arrays
            The ``(easting, northing, upward)`` of the stations and of the sources.

        Returns
        -------
        array of shape (n_stations, n_points)
            For several fields, their matrices one below the other.
        """
        stations = gridding.read_finite_points(coordinates, "coordinates").points
        sources = gridding.read_finite_points(points, "points").points
        check_no_contact(stations, sources)
        kernels = self._kernels(self._names(None))
        shape = len(kernels) * stations.shape[1], sources.shape[1]
        check_memory(
            16 * shape[0] * shape[1],
            f"A Jacobian of {shape[0]:,} × {shape[1]:,}",
            "Take fewer stations at a time: fit and predict do not need it.",
        )
        blocks = [kernel_matrix(stations, sources, kernel) for kernel in kernels]
        return np.concatenate(blocks, dtype=self.dtype)


def _balancing_weights(data: Array) -> Array:
    """The inverse variance of each field, with a mean of 1, so that no unit outweighs another."""
    variances = data.var(axis=1, keepdims=True)
    if not (varying := np.ptp(data, axis=1) > 0).any():
        return np.ones_like(data)
    # A constant field has no variance to go by, and counts as the lightest of the others.
    weights = 1 / np.where(varying[:, None], variances, variances.max())
    return np.repeat(weights / weights.mean(), data.shape[1], axis=1)
