"""Find suspect values in a grid: undeclared no-data values, spikes, and depths given as heights."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..messages import warn
from ..numerics.arrays import Array
from .datums import Datum, declared_datum
from .encoding import Encoding
from .planets import Planet
from .quantities import DENSITY, HEIGHT, RASTER_MARKERS, Quantity, extremes

_RARER_MARKERS = [
    marker for marker in (*HEIGHT.markers, *HEIGHT.outlier_markers) if marker not in RASTER_MARKERS
]
# A change of unit multiplies a no-data value by one of these factors, and subtracting the geoid
# shifts it by at most this many metres.
_CONVERSIONS = (0.3048, 1200 / 3937, 0.1, -1.0)
_MAX_GEOID_SHIFT = 120.0
# Real heights may equal a marker by chance, but then others lie within this many metres.
_ISOLATION_GAP = 500.0
_MAX_HEIGHT = 1e8  # metres
# Heuristic: a spike differs from all its neighbours by the first number of metres plus twice the
# cell size, capped at the second number. In coarse grids, real islands and seamounts stand
# up to 5 km above their neighbours.
_SPIKE_JUMP, _MAX_SPIKE_JUMP = 1000.0, 8000.0
# A patch of up to this many cells counts as a spike if its jump is twice as large.
_PATCH_CELLS = 9
# This many rows are searched at a time, so that they stay in the processor's cache.
_BLOCK_ROWS = 32
_MAX_SPIKES = 2000  # Only this many of the steepest jumps are examined.
# The columns of `HeightStatistics.counts`.
_AT_VALUE, _NEARBY, _LOWEST = range(3)


@dataclass(frozen=True)
class HeightMetadata:
    """The encoding, datum and sphere of a grid of heights, and whether it is named a depth."""

    encoding: Encoding
    named_depth: bool
    datum: Datum | None
    planet: Planet

    @classmethod
    def of(cls, values: Any, encoding: Encoding, name: str, planet: Planet) -> "HeightMetadata":
        """Read the name and the attributes of a grid."""
        attributes = getattr(values, "attrs", {})
        words = [attributes.get(key) for key in ("standard_name", "long_name", "units")]
        text = " ".join(map(str, [getattr(values, "name", ""), *words])).lower()
        stated = str(attributes.get("positive")).lower() == "up"
        named_depth = not stated and bool(re.search("depth|below|mbsl", text))
        return cls(encoding, named_depth, declared_datum(values, name), planet)

    @property
    def candidates(self) -> Array:
        """A row for each possible no-data value: the height, and the tolerance of a match."""
        encoding, usual = self.encoding, np.array(RASTER_MARKERS)
        own = [marker for marker in encoding.markers if abs(marker) < _MAX_HEIGHT]
        stored = np.array([*RASTER_MARKERS, *_RARER_MARKERS, *own])
        exact = [_RARER_MARKERS, stored * encoding.scale + encoding.offset]
        exact += [usual * factor for factor in _CONVERSIONS]
        rows = [(value, 0.0) for value in RASTER_MARKERS]
        rows += [(value, 1e-6 * abs(value)) for value in np.concatenate(exact) if abs(value) > 900]
        moved = [*RASTER_MARKERS, *(m * encoding.scale + encoding.offset for m in own)]
        return np.array(rows + [(value, _MAX_GEOID_SHIFT) for value in moved if abs(value) > 2000])


@dataclass(frozen=True)
class HeightStatistics:
    """
    A grid of heights in a few numbers, which add up over its windows.

    ``counts`` has a row for each possible no-data value of the metadata: the number of cells at
    that value, the number of other cells near it, and the lowest height among the former.
    ``spikes`` has a row for each spike: its row, column, height and jump from its neighbours.
    """

    declared: HeightMetadata
    low: float
    high: float
    counts: Array
    spikes: Array

    @classmethod
    def take(
        cls, heights: Array, declared: HeightMetadata, cell: float, corner: Sequence[int]
    ) -> "HeightStatistics":
        """Summarise a window whose first node is at the row and column ``corner``."""
        low, high = float(np.fmin.reduce(heights, None)), float(np.fmax.reduce(heights, None))
        candidates = declared.candidates
        counts, spikes = np.tile([0, 0, np.inf], (len(candidates), 1)), np.zeros((0, 4))
        if len(heights) == 1:  # A number.
            return cls(declared, low, high, counts, spikes)
        for (value, width), count in zip(candidates, counts, strict=True):
            # A real height often lies within a geoid's shift of a marker, so a shifted marker
            # must stand much further apart.
            reach = width + (abs(value) / 2 if width == _MAX_GEOID_SHIFT else _ISOLATION_GAP)
            # No data lies beyond all real heights, so only the ends of the range are searched.
            if min(abs(value - low), abs(value - high)) <= reach:
                near = heights[abs(heights - value) <= reach]
                same = near[abs(near - value) <= width]
                count[:] = same.size, near.size - same.size, same.min(initial=np.inf)
            elif low < value < high and not width:
                same = np.count_nonzero(heights == value)
                count[:] = (
                    same,
                    np.count_nonzero(abs(heights - value) < _ISOLATION_GAP) - same,
                    value,
                )
            elif low < value < high:
                count[_NEARBY] = 1
        jump = min(_SPIKE_JUMP + 2 * cell, _MAX_SPIKE_JUMP)
        if jump < high - low < _MAX_HEIGHT:
            spikes = _spikes(heights, jump) + np.array([*corner, 0, 0])
        return cls(declared, low, high, counts, spikes)

    def merged(self, other: "HeightStatistics") -> "HeightStatistics":
        """Combine the statistics of two windows."""
        counts = self.counts + other.counts
        counts[:, _LOWEST] = np.minimum(self.counts[:, _LOWEST], other.counts[:, _LOWEST])
        low, high = float(np.fmin(self.low, other.low)), float(np.fmax(self.high, other.high))
        spikes = np.vstack([self.spikes, other.spikes])
        return HeightStatistics(self.declared, low, high, counts, spikes)

    def check(self, name: str, place_of: Callable[[int, int], str], on_sphere: bool) -> None:
        """Refuse values that cannot be heights, and warn of suspect ones."""
        largest = self.low if -self.low > self.high else self.high
        isolated = (self.counts[:, _AT_VALUE] > 0) & (self.counts[:, _NEARBY] == 0)
        has_marker = isolated[: len(RASTER_MARKERS)].any()
        if has_marker or abs(largest) > _MAX_HEIGHT:
            value = RASTER_MARKERS[isolated.argmax()] if has_marker else largest
            raise ValueError(
                f"The {name} holds the value {value:g}, which marks missing data and is no "
                f"height. Mask it with {name}.where({name} != {value:g}), or declare it in "
                "the grid's '_FillValue' attribute."
            )
        planet = self.declared.planet
        if planet.shell and name == "origin":
            return
        if on_sphere:
            planet.check_heights(self.low, self.high, name)
        planet.warn_of_radii(self.low, self.high, name)
        # Round depths, and a model that lies wholly near a marker, are taken as intended.
        marked = [(int(n), value) for n, _, value in self.counts[isolated] if value % 100]
        if marked and self.high - self.low > _ISOLATION_GAP:
            count, value = marked[0]
            warn(
                f"The {name} has {count:,} cells at or near {value:.7g} m, far from all its other "
                "heights. That looks like a mark for missing data, perhaps shifted by a geoid or "
                "scaled, but is computed as a height. Mask such cells before any arithmetic."
            )
        elif len(self.spikes):
            *_, jumps = self.spikes.T
            row, column, height, jump = self.spikes[abs(jumps).argmax()]
            warn(
                f"The {name} has a {'spike' if jump > 0 else 'pit'} of {height:.7g} m at "
                f"{place_of(int(row), int(column))}, {abs(jump):,.0f} m from its neighbours "
                f"({len(self.spikes):,} cells are such). It is computed as given. If it is a "
                "blunder, fill it from its neighbours or make it NaN."
            )
        elif self.low != self.high or not HEIGHT.check_markers(np.array(self.low), name):
            HEIGHT.check_range(self.low, self.high, name)
        self._check_direction(name, largest)

    def _check_direction(self, name: str, largest: float) -> None:
        if self.high > 0 and self.declared.encoding.down and name != "upward":
            warn(
                f"The {name} is declared to be positive down, so its sign was changed, and it now "
                f"reaches {self.high:g} m above sea level. If it held heights already, set its "
                "'positive' attribute to 'up'."
            )
        elif largest > 0 and self.declared.named_depth and not self.declared.encoding.down:
            warn(
                f"The {name} is called a depth, but its values, up to {largest:g}, are taken as "
                "heights. For depths, change their sign or set the attribute positive='down'; "
                "for heights, set positive='up'."
            )


def _spikes(heights: Array, jump: float) -> Array:
    """Cells, and small patches, that lie far above or far below all that surrounds them."""
    jumps = np.empty((len(heights), heights.shape[1] - 1), bool)
    for row in range(0, len(heights), _BLOCK_ROWS):
        jumps[row : row + _BLOCK_ROWS] = (
            np.abs(np.diff(heights[row : row + _BLOCK_ROWS], axis=1)) > jump
        )
    rows, columns = np.nonzero(jumps) if jumps.any() else (np.zeros(0, int),) * 2
    steps = np.abs(heights[rows, columns + 1] - heights[rows, columns])
    steepest = np.argsort(-steps)[:_MAX_SPIKES]
    found: dict[tuple[int, int], float] = {}
    for row, column in zip(rows[steepest].tolist(), columns[steepest].tolist(), strict=True):
        for start in {(row, column), (row, column + 1)} - found.keys():
            patch, rim = _patch(heights, start, jump)
            height = float(heights[start])
            needed = jump if len(patch) == 1 else 2 * jump
            if rim and not min(rim) - needed <= height <= max(rim) + needed:
                nearest = max(rim) if height > max(rim) else min(rim)
                found |= {cell: float(heights[cell]) - nearest for cell in patch}
    return np.reshape([(*cell, heights[cell], size) for cell, size in found.items()], (-1, 4))


def _patch(
    heights: Array, start: tuple[int, int], jump: float
) -> tuple[list[tuple[int, int]], list[float]]:
    """
    Flood-fill the cells at about the height of ``start``; return them and the heights around.

    The second list is empty if the patch is too large to be a spike.
    """
    patch, rim, level = [start], [], heights[start]
    # The list grows while the loop runs.
    for row, column in patch:
        for j in range(max(row - 1, 0), min(row + 2, heights.shape[0])):
            for i in range(max(column - 1, 0), min(column + 2, heights.shape[1])):
                difference = abs(heights[j, i] - level)
                if difference > jump:
                    rim.append(float(heights[j, i]))
                elif difference <= jump and (j, i) not in patch:
                    patch.append((j, i))
        if len(patch) > _PATCH_CELLS:
            return patch, []
    return patch, rim


@dataclass(frozen=True)
class DensityStatistics:
    """The range of a grid of densities or magnetizations, and a mark for no data in it, if any."""

    quantity: Quantity
    low: float
    high: float
    marker: float | None

    @classmethod
    def take(cls, grids: Sequence[Array], quantity: Quantity = DENSITY) -> "DensityStatistics":
        """Look through the values of some grids, such as the components of a magnetization."""
        ends = np.array([extremes(grid) for grid in grids])
        # A large grid may hold any value by chance, so only its extremes can count as marks.
        suspect = [
            grid for grid, pair in zip(grids, ends, strict=True) if quantity.resembles_marker(*pair)
        ]
        markers = [quantity.find_marker(grid) for grid in suspect]
        return cls(quantity, *extremes(ends), next(filter(None, markers), None))

    def merged(self, other: "DensityStatistics") -> "DensityStatistics":
        """Combine the statistics of two windows."""
        low, high = extremes(np.array([self.low, self.high, other.low, other.high]))
        return DensityStatistics(self.quantity, low, high, self.marker or other.marker)

    def check(self, name: str) -> None:
        """Refuse infinity, and warn of a mark for no data or of implausible values."""
        if np.isinf([self.low, self.high]).any():
            raise ValueError(f"The {name} holds an infinite value. Use NaN for an empty cell.")
        if self.marker:
            self.quantity.refuse_if_huge(self.marker, name)
            warn(
                f"The {name} holds the value {self.marker:.8g}, which no rock has and which may "
                "mark missing data. It is used as given. Mask it, or declare it as '_FillValue'."
            )
        else:
            self.quantity.check_range(self.low, self.high, name)
