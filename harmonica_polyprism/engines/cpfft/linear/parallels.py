"""The convolutions along parallels as a linear map of a factor on each cell."""

from collections.abc import Sequence

import numpy as np

from ....numerics.arrays import Array
from ..model import NodesOrPoints
from ..parallels.design import Parallels
from ..parallels.moments import add_column_moments, add_point_moments
from ..parallels.outer import ParallelZone
from .parts import Part, Sheet, Store


class LinearParallelZone:
    """The map from a factor on each cell's ``parts`` to the components at the stations."""

    def __init__(
        self,
        design: Parallels,
        parts: Sequence[Part],
        stations: NodesOrPoints,
        store: Store,
        threads: int,
    ) -> None:
        lattice = design.problem.lattice
        self.zone = ParallelZone(design, lattice.box, stations, threads, store.get)
        self.moments = np.zeros((self.zone.terms, *lattice.shape))
        for part in parts:
            if isinstance(part, Sheet):
                masses = part.density * lattice.stretch(part.heights)
                add_point_moments(self.moments, design, lattice.levels(part.heights), masses)
            else:
                add_column_moments(self.moments, design, part)
        #: The bytes that it holds beside the store.
        self.nbytes = self.moments.nbytes + self.zone.depths.nbytes
        self.apply(np.zeros(lattice.shape))  # This stores the kernels.

    def apply(self, x: Array) -> Array:
        """The fields of the factors ``x``, by component and station."""
        cells = self.zone.cells
        spectra = self.zone.spectra(
            lambda box: self.moments[:, *box.within(cells)] * x[box.within(cells)]
        )
        return self.zone.apply(spectra, lambda _: None)

    def transposed(self, values: Array) -> Array:
        """The transpose of `apply`."""
        return np.asarray(np.einsum("pji,pji->ji", self.moments, self.zone.transposed(values)))
