"""A layer of infinite strike under a profile: its field, and its derivative as a dense matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.polynomial.polynomial import polyval

from ...engines.cpfft.linear.parts import Part, Sheet
from ...engines.cpfft.model import Columns
from ...engines.prisms.pairs import prisms_at
from ...fields import AXES, EE, EU, GRAVITY_FIELDS, UU, E, U
from ...forward.terrain.model import TerrainOptions
from ...inputs.profile_grid import ProfileGrid
from ...memory import check_memory
from ...numerics.arrays import Array
from ..layer import LayerModel

_BYTES_PER_PAIR = 100  # of a station and a cell, while the derivative is built
_BELOW = 1e-9  # metres: how far a sheet lies under a station at its own height
_END = 1e9  # metres: at a distance r, the field of such a prism errs by about (r / _END)²


def check_profile_field(name: str) -> None:
    """Refuse the fields that say nothing of a body of infinite strike."""
    axes = AXES[GRAVITY_FIELDS[name].component]
    if not axes or 1 in axes:
        raise ValueError(
            f"Got field={name!r} for a profile. Over infinite strike it is "
            f"{'zero' if axes else 'infinite'}. Fields are named as if the profile ran east: use "
            "g_z, g_e, g_zz, g_ee or g_ez."
        )


class ProfileModel(LayerModel):
    """A signed layer on a lattice of one row, whose columns have no end to the north or south."""

    def __init__(
        self, grid: ProfileGrid, density: Any, names: Sequence[str], options: TerrainOptions
    ) -> None:
        super().__init__(grid, density, names, options, signed=True)
        grid.warn_of_kilometres(self.surface - self.reference)
        check_memory(
            _BYTES_PER_PAIR * self.count * grid.east.size,
            f"A profile of {grid.east.size:,} nodes and {self.count:,} stations",
            "Take fewer of either.",
        )
        #: From each station to each wall between cells, in metres.
        self._walls = (np.arange(grid.east.size + 1) - 0.5 - self.points[1, :, None]) * (
            self.lattice.dx
        )

    def _at_stations(self, columns: Columns, tolerance: float) -> Array:
        return np.asarray(self.matrix(columns).sum(axis=1))

    def matrix(self, part: Part) -> Array:
        """The kernel's component for each station and cell."""
        if isinstance(part, Sheet):
            return np.asarray(self._strips(part.heights) * part.density)
        out = np.zeros((len(self._walls), self.lattice.shape[1]))
        stations, prisms = np.zeros((len(out), 3)), np.zeros((len(out), 6))
        stations[:, 2], prisms[:, 2:4] = self.points[2], (-_END, _END)
        nodes = chebpts1(part.coefficients.shape[1])
        for (start, end, centre, half), powers in zip(part.pieces, part.coefficients, strict=True):
            low, high = (np.clip(part.origin + u, part.bottom, part.top)[0] for u in (start, end))
            u = low + (high - low) * (nodes[:, None] + 1) / 2 - part.origin
            values = polyval((u - centre) / half, powers, tensor=False)
            series = np.linalg.solve(chebvander(nodes, nodes.size - 1), values).T
            for i in np.flatnonzero(high > low):
                prisms[:, :2], prisms[:, 4:] = self._walls[:, i : i + 2], (low[i], high[i])
                fields = prisms_at(stations, prisms, np.tile(series[i], (len(out), 1)))
                out[:, i] += fields[:, self.fields[0].component]
        return out

    def _strips(self, heights: Array) -> Array:
        """
        The component for a level strip of 1 kg/m² in each cell.

        With ``w = x + iz`` from the station to an edge, the attraction ``E − iU`` is the difference
        of ``2·log(w)`` between the edges, and its derivative ``EE − iEU`` that of ``−2/w``.
        """
        up = heights - self.points[2, :, None]
        up = 1j * np.where(up == 0, -_BELOW, up)
        west, east = self._walls[:, :-1] + up, self._walls[:, 1:] + up
        field = self.fields[0]
        both = 2 * (np.log(east / west) if field.order == 1 else 1 / west - 1 / east)
        return np.asarray((both * {E: 1, U: 1j, EE: 1, UU: -1, EU: 1j}[field.component]).real)


class ProfileDerivative:
    """As `Derivative`, for a `ProfileModel`."""

    def __init__(self, model: ProfileModel, parts: Sequence[Part], signs: Array) -> None:
        matrix = sum(map(model.matrix, parts)) * (model.fields[0].factor * signs * ~model.empty)
        self.undefined = np.atleast_2d(np.isnan(matrix).any(axis=1))
        self._matrix = np.nan_to_num(matrix)

    def apply(self, change: Array) -> Array:
        """From a row of heights to a row of the field."""
        return np.asarray(change @ self._matrix.T)

    def transposed(self, values: Array) -> Array:
        """The transpose of `apply`."""
        return np.asarray(values @ self._matrix)
