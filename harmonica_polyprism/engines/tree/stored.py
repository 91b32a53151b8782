"""A dense matrix in blocks of columns. It may hold single precision, but sums in double."""

from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Array
from ...numerics.jit import bare_kernel
from ...numerics.vectors import Address, address, aligned, on_vectors, widened
from ...threads import run_tasks

#: The columns at a time. A block's width is a multiple of it.
RUN = 32


class StoredMatrix:
    """
    ``block(n)`` gives the n-th ``width`` columns, or the fewer that are left.

    Products run on one thread. They take milliseconds, and in a solver a second thread would wait
    longer than that for the core on which BLAS's idle threads spin.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        width: int,
        block: Callable[[int], Array],
        dtype: type,
        threads: int,
    ) -> None:
        (rows, columns), self.shape = shape, shape
        assert width % RUN == 0
        self.blocks = aligned((-(-columns // width), rows, width), dtype)

        def fill(n: int) -> None:
            values = block(n)
            self.blocks[n, :, : values.shape[1]], self.blocks[n, :, values.shape[1] :] = values, 0

        run_tasks(fill, range(len(self.blocks)), threads)

    def apply(self, x: Array) -> Array:
        """The product with a vector."""
        columns = np.zeros(self.blocks.shape[::2])
        columns.reshape(-1)[: x.size] = x
        out = np.zeros(self.shape[0])
        _add_row_sums(out, self.blocks, columns, np.zeros(RUN))
        return out

    def transposed(self, y: Array, squared: bool = False) -> Array:
        """The product of the transpose with a vector; or that of its squared entries."""
        out = np.zeros(self.blocks.shape[::2])
        _add_column_sums(out, self.blocks, np.ascontiguousarray(y), squared)
        return out.reshape(-1)[: self.shape[1]]

    def whole(self) -> Array:
        """The matrix by row and column."""
        return self.blocks.swapaxes(0, 1).reshape(self.shape[0], -1)[:, : self.shape[1]]


@on_vectors(RUN)
def _add_products(sums: Address, entries: Address, x: Address) -> None:
    sums[0] += widened(entries[0]) * x[0]


@bare_kernel
def _add_row_sums(out: Array, blocks: Array, x: Array, sums: Array) -> None:
    count, rows, width = blocks.shape
    for n in range(count):
        for row in range(rows):
            for i in range(0, width, RUN):
                entries = address(blocks, (n * rows + row) * width + i)
                _add_products(address(sums, 0), entries, address(x, n * width + i))
            value = 0.0
            for i in range(RUN):
                value, sums[i] = value + sums[i], 0.0
            out[row] += value


@bare_kernel
def _add_column_sums(out: Array, blocks: Array, y: Array, squared: bool) -> None:
    for n in range(len(blocks)):
        for row in range(y.size):
            sums, entries, factor = out[n], blocks[n, row], y[row]
            for i in range(sums.size):
                sums[i] += factor * entries[i] * (entries[i] if squared else 1.0)
