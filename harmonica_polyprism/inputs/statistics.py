"""Values in a grid that are hardly meant: marks for missing data, spikes, and depths as heights."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..messages import warn
from ..numerics.arrays import Array
from .checks import LOG_MARKER, MARKERS
from .meaning import Meaning

_RARER_MARKERS = (-999.0, -999.25, -999.9, -8888.0, -9998.0, -32766.0, 9999.0, 99999.0)
# A marker survives a change of unit as one of these multiples, and a geoid moves it this far.
_CONVERSIONS = (0.3048, 1200 / 3937, 0.1, -1.0)
_GEOID = 120.0
# Real heights may equal a marker by chance, but then others lie within this many metres.
_COMPANY = 500.0
_IMPOSSIBLE = 1e8  # metres
_DEEPEST_ON_SPHERE = 1e6  # metres: the series of `log_height` holds this far from sea level
_DENSEST = 3e4  # kg/m³: osmium has 22,600
# A spike leaps from all its neighbours by the first number of metres plus twice the cell's side,
# but at most by the second: in coarse grids, islands and seamounts stand up to 5 km above theirs.
_LEAP, _LARGEST_LEAP = 1000.0, 8000.0
# A patch of up to this many cells counts as a spike if it leaps twice as far.
_PATCH_CELLS = 9
_ROWS = 32  # are searched at a time, while they are in the processor's cache
_MOST_SPIKES = 2000  # looked at, the steepest first


@dataclass(frozen=True)
class Declared:
    """What a grid of heights says of itself, beyond the values that it was decoded to."""

    meaning: Meaning
    named_depth: bool

    @classmethod
    def of(cls, values: Any, meaning: Meaning) -> "Declared":
        """Read a grid's names."""
        attributes = getattr(values, "attrs", {})
        words = [attributes.get(key) for key in ("standard_name", "long_name", "units")]
        text = " ".join(map(str, [getattr(values, "name", ""), *words])).lower()
        stated = str(attributes.get("positive")).lower() == "up"
        return cls(meaning, not stated and bool(re.search("depth|below|mbsl", text)))

    @property
    def suspects(self) -> Array:
        """Rows of a height that may stand for no data, and how far it may have been moved."""
        meaning, usual = self.meaning, np.array(MARKERS)
        own = [marker for marker in meaning.markers if abs(marker) < _IMPOSSIBLE]
        stored = np.array([*MARKERS, *_RARER_MARKERS, *own])
        exact = [_RARER_MARKERS, stored * meaning.scale + meaning.offset]
        exact += [usual * factor for factor in _CONVERSIONS]
        rows = [(value, 0.0) for value in MARKERS]
        rows += [(value, 1e-6 * abs(value)) for value in np.concatenate(exact) if abs(value) > 900]
        moved = [*MARKERS, *(m * meaning.scale + meaning.offset for m in own)]
        return np.array(rows + [(value, _GEOID) for value in moved if abs(value) > 2000])


@dataclass(frozen=True)
class HeightStatistics:
    """
    A grid of heights in a few numbers, which add up over its windows.

    For each of `Declared.suspects`, ``counts`` has the cells at it, the other cells near it, and
    the lowest of the former. ``spikes`` has a row, a column, a height and a leap for each.
    """

    declared: Declared
    low: float
    high: float
    counts: Array
    spikes: Array

    @classmethod
    def take(
        cls, heights: Array, declared: Declared, cell: float, corner: Sequence[int]
    ) -> "HeightStatistics":
        """Look through a window whose first node has the row and the column ``corner``."""
        low, high = float(np.fmin.reduce(heights, None)), float(np.fmax.reduce(heights, None))
        suspects = declared.suspects
        counts, spikes = np.tile([0, 0, np.inf], (len(suspects), 1)), np.zeros((0, 4))
        if len(heights) == 1:  # A number.
            return cls(declared, low, high, counts, spikes)
        for (value, width), count in zip(suspects, counts, strict=True):
            # No data lies beyond all real heights, so only the ends of the range are searched.
            if min(abs(value - low), abs(value - high)) <= width + _COMPANY:
                near = heights[abs(heights - value) <= width + _COMPANY]
                same = near[abs(near - value) <= width]
                count[:] = same.size, near.size - same.size, same.min(initial=np.inf)
            elif low < value < high and not width:
                same = np.count_nonzero(heights == value)
                count[:] = same, np.count_nonzero(abs(heights - value) < _COMPANY) - same, value
            elif low < value < high:
                count[1] = 1
        leap = min(_LEAP + 2 * cell, _LARGEST_LEAP)
        if leap < high - low < _IMPOSSIBLE:
            spikes = _spikes(heights, leap) + np.array([*corner, 0, 0])
        return cls(declared, low, high, counts, spikes)

    def merged(self, other: "HeightStatistics") -> "HeightStatistics":
        """Those of two windows together."""
        counts = self.counts + other.counts
        counts[:, 2] = np.minimum(self.counts[:, 2], other.counts[:, 2])
        low, high = float(np.fmin(self.low, other.low)), float(np.fmax(self.high, other.high))
        spikes = np.vstack([self.spikes, other.spikes])
        return HeightStatistics(self.declared, low, high, counts, spikes)

    def check(self, name: str, place_of: Callable[[int, int], str], on_sphere: bool) -> None:
        """Refuse values that are no heights, and warn of those that may be none."""
        largest = self.low if -self.low > self.high else self.high
        lonely = (self.counts[:, 0] > 0) & (self.counts[:, 1] == 0)
        if lonely[: len(MARKERS)].any() or abs(largest) > _IMPOSSIBLE:
            value = MARKERS[lonely.argmax()] if lonely[: len(MARKERS)].any() else largest
            raise ValueError(
                f"The {name} holds the value {value:g}, which marks missing data and is no "
                f"height. Mask it with {name}.where({name} != {value:g}), or declare it in "
                "the grid's '_FillValue' attribute."
            )
        if on_sphere and abs(largest) > _DEEPEST_ON_SPHERE:
            raise ValueError(
                f"The {name} reaches {largest:g} m. With curvature, columns must lie within "
                f"{_DEEPEST_ON_SPHERE:g} m of sea level: give heights, not radii."
            )
        # A model with round depths, or one that lies wholly near a marker, is meant.
        marked = [(int(n), value) for n, _, value in self.counts[lonely] if value % 100]
        if marked and self.high - self.low > _COMPANY:
            count, value = marked[0]
            warn(
                f"The {name} has {count:,} cells at or near {value:.7g} m, far from all its other "
                "heights. That looks like a mark for missing data, perhaps shifted by a geoid or "
                "scaled, but is computed as a height. Mask such cells before any arithmetic."
            )
        elif len(self.spikes):
            row, column, height, leap = self.spikes[abs(self.spikes[:, 3]).argmax()]
            warn(
                f"The {name} has a {'spike' if leap > 0 else 'pit'} of {height:.7g} m at "
                f"{place_of(int(row), int(column))}, {abs(leap):,.0f} m from its neighbours "
                f"({len(self.spikes):,} cells are such). It is computed as given. If it is a "
                "blunder, fill it from its neighbours or make it NaN."
            )
        self._doubt_direction(name, largest)

    def _doubt_direction(self, name: str, largest: float) -> None:
        if self.high > 0 and self.declared.meaning.down and name != "upward":
            warn(
                f"The {name} is declared to be positive down, so its sign was changed, and it now "
                f"reaches {self.high:g} m above sea level. If it held heights already, set its "
                "'positive' attribute to 'up'."
            )
        elif largest > 0 and self.declared.named_depth and not self.declared.meaning.down:
            warn(
                f"The {name} is called a depth, but its values, up to {largest:g}, are taken as "
                "heights. For depths, change their sign or set the attribute positive='down'; "
                "for heights, set positive='up'."
            )


def _spikes(heights: Array, leap: float) -> Array:
    """Cells, and small patches, that lie far above or far below all that surrounds them."""
    leaps = np.empty((len(heights), heights.shape[1] - 1), bool)
    for row in range(0, len(heights), _ROWS):
        leaps[row : row + _ROWS] = np.abs(np.diff(heights[row : row + _ROWS], axis=1)) > leap
    rows, columns = np.nonzero(leaps) if leaps.any() else (np.zeros(0, int),) * 2
    steps = np.abs(heights[rows, columns + 1] - heights[rows, columns])
    steepest = np.argsort(-steps)[:_MOST_SPIKES]
    found: dict[tuple[int, int], float] = {}
    for row, column in zip(rows[steepest].tolist(), columns[steepest].tolist(), strict=True):
        for start in {(row, column), (row, column + 1)} - found.keys():
            patch, rim = _patch(heights, start, leap)
            height = float(heights[start])
            needed = leap if len(patch) == 1 else 2 * leap
            if rim and not min(rim) - needed <= height <= max(rim) + needed:
                nearest = max(rim) if height > max(rim) else min(rim)
                found |= {cell: float(heights[cell]) - nearest for cell in patch}
    return np.reshape([(*cell, heights[cell], size) for cell, size in found.items()], (-1, 4))


def _patch(
    heights: Array, start: tuple[int, int], leap: float
) -> tuple[list[tuple[int, int]], list[float]]:
    """The cells that hang together with one, and the heights around them; none if it is large."""
    patch, rim, level = [start], [], heights[start]
    for row, column in patch:  # It grows on the way.
        for j in range(max(row - 1, 0), min(row + 2, heights.shape[0])):
            for i in range(max(column - 1, 0), min(column + 2, heights.shape[1])):
                difference = abs(heights[j, i] - level)
                if difference > leap:
                    rim.append(float(heights[j, i]))
                elif difference <= leap and (j, i) not in patch:
                    patch.append((j, i))
        if len(patch) > _PATCH_CELLS:
            return patch, []
    return patch, rim


@dataclass(frozen=True)
class DensityStatistics:
    """The largest size among densities or magnetizations, and a marker among them, or zero."""

    largest: float
    marker: float

    @classmethod
    def take(cls, stacks: Sequence[Array]) -> "DensityStatistics":
        """Look through stacks of coefficients."""
        largest, marker = 0.0, 0.0
        for stack in stacks:
            ends = np.nan_to_num(
                [np.fmin.reduce(stack, None), np.fmax.reduce(stack, None)],
                posinf=np.inf,
                neginf=-np.inf,
            )
            largest = max(largest, *abs(ends))
            for end in ends if stack.shape[-2] > 1 and len(stack) == 1 else ():
                # A contrast is a grid less the density of the crust, and so is its marker.
                if end in (*MARKERS, LOG_MARKER, 9999.0) or end < -_DENSEST / 3 or end > _DENSEST:
                    marker = float(end)
        return cls(float(largest), marker)

    def merged(self, other: "DensityStatistics") -> "DensityStatistics":
        """Those of two windows together."""
        return DensityStatistics(max(self.largest, other.largest), self.marker or other.marker)

    def check(self, name: str) -> None:
        """Refuse infinity, and warn of a marker."""
        if np.isinf(self.largest):
            raise ValueError(f"The {name} holds an infinite value. Use NaN for an empty cell.")
        if self.marker:
            warn(
                f"The {name} holds the value {self.marker:g}, which no rock has and which may mark "
                "missing data. It is used as given. Mask it, or declare it as '_FillValue'."
            )
