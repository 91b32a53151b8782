"""The map from the densities of prisms to their fields, its transpose, and its columns' norms."""

import math

import numpy as np
from scipy.sparse import csc_array

from ...memory import free_memory
from ...numerics.arrays import Array
from ...threads import Advance, in_rounds, part_of, serial_blas
from ..prisms.outputs import Outputs
from ..prisms.summation import sum_prisms
from ..prisms.uniform import sum_uniform
from .far_field import FarField, even_tasks
from .norms import Proxies
from .stored import RUN, StoredMatrix

_ENTRIES_PER_TASK = 2**20
# The whole matrix is stored if it takes at most so many bytes, and its products are the faster. The
# tree's take as long as so many entries do: at all, for each prism, and for each row.
_MATRIX_BYTES, _TREE_ENTRIES = 2**28, (2e7, 600, 4e4)
_BLOCK_ENTRIES, _MOST_BLOCK_PRISMS = 2**19, 1024  # of that matrix, computed at a time
# The near part is stored up to the first number of bytes and the second for each prism and station,
# or half of the free memory. The rest is computed anew for each product.
_STORED_BYTES, _STORED_BYTES_PER_ITEM = 2**29, 800
# Single precision rounds an entry by 6e-8 of itself, which is small beside an rtol this large.
_FLOAT32_MIN_RTOL = 1e-6


class PrismMap:
    """
    The outputs of prisms at stations, as a linear function of ``unknowns[prism, channel, term]``.

    Row ``basis[prism, term]`` is the Chebyshev series that a term stands for; None is uniform.
    ``undefined`` marks the results at stations on an edge, where the map leaves those prisms out.
    """

    def __init__(
        self,
        stations: Array,
        bounds: Array,
        basis: Array | None,
        outputs: Outputs,
        *,
        rtol: float,
        threads: int,
        advance: Advance,
    ) -> None:
        self.stations, self.outputs, self.threads = stations, outputs, threads
        self.dtype = np.float32 if rtol >= _FLOAT32_MIN_RTOL else np.float64
        with serial_blas:
            self.far = far = FarField(stations, bounds, outputs, threads)
        self.basis = None if basis is None else basis[far.tree.order]
        self.shape = len(bounds), len(outputs.weights), 1 if basis is None else basis.shape[1]
        self.undefined = np.zeros((outputs.count, stations.shape[1]), bool)
        self.matrix: StoredMatrix | None = None
        entries = self.undefined.size * math.prod(self.shape)
        fits = entries * np.dtype(self.dtype).itemsize <= min(_MATRIX_BYTES, free_memory() / 4)
        if fits and entries < np.dot(_TREE_ENTRIES, [1, len(bounds), self.undefined.size]):
            self.matrix = self._whole_matrix(advance)
            return
        far.plan(rtol, part_of(advance, 0.2))
        loads = far.near_pairs * (outputs.count * self.shape[1] * self.shape[2])
        self.tasks = even_tasks(loads, _ENTRIES_PER_TASK)
        self.stored: dict[int, tuple[Array, csc_array]] = {}
        room = min(
            _STORED_BYTES + _STORED_BYTES_PER_ITEM * (len(bounds) + stations.shape[1]),
            free_memory() / 2,
        )
        for n, (prisms, matrix) in enumerate(
            in_rounds(self._near, range(len(self.tasks)), threads)
        ):
            if (room := room - matrix.data.nbytes - matrix.indices.nbytes) > 0:
                self.stored[n] = prisms, matrix
            advance(0.8 / len(self.tasks))

    @property
    def nbytes(self) -> int:
        """The bytes that are stored between products."""
        if self.matrix:
            return self.matrix.blocks.nbytes + self.far.bounds.nbytes + self.stations.nbytes
        near = [(p, m.data, m.indices, m.indptr) for p, m in self.stored.values()]
        arrays = [self.stations, self.basis, *(array for part in near for array in part)]
        return self.far.nbytes + sum(array.nbytes for array in arrays if array is not None)

    def _block(self, points: Array, prisms: slice, outputs: Outputs) -> Array:
        """The exact sensitivities of a few prisms, by prism, channel, term, result and point."""
        bounds, (_, channels, terms) = self.far.bounds[prisms], self.shape
        each = outputs.by_channel
        if self.basis is None:
            block = sum_uniform(points, bounds, np.ones((len(bounds), 1)), each, apart=True)
            block = block.transpose(2, 0, 1)
        else:
            series, mixes = self.basis[prisms].reshape(-1, terms), each.mixes(np.ones((1, 1)))
            repeated = np.repeat(bounds, terms, axis=0)
            block = sum_prisms(points, repeated, series, each.components, mixes, apart=True)
        return block.reshape(len(bounds), terms, channels, outputs.count, -1).swapaxes(1, 2)

    def _whole_matrix(self, advance: Advance) -> StoredMatrix:
        """All entries, exactly, with the prisms in the tree's order."""
        rows, (count, *each) = self.undefined.size, self.shape
        size = min(_BLOCK_ENTRIES // (rows * math.prod(each)), _MOST_BLOCK_PRISMS, count)
        size = max(-(-size // RUN), 1) * RUN

        def columns(n: int) -> Array:
            block = self._block(self.stations, slice(n * size, (n + 1) * size), self.outputs)
            block = block.reshape(-1, rows).T
            if (singular := np.isnan(block)).any():
                self.undefined.flat[np.nonzero(singular)[0]], block[singular] = True, 0
            advance(min(size / count, 1))
            return block

        shape = rows, math.prod(self.shape)
        return StoredMatrix(shape, size * math.prod(each), columns, self.dtype, self.threads)

    def dense(self) -> Array:
        """The matrix, by row and then as the unknowns. It is computed unless it is stored."""
        matrix = (self.matrix or self._whole_matrix(lambda _: None)).whole()
        return matrix.reshape(len(matrix), *self.shape)[:, np.argsort(self.far.tree.order)]

    def _near(self, task: int) -> tuple[Array, csc_array]:
        """The prisms of some near leaves, and the matrix of their columns."""
        if task in self.stored:
            return self.stored[task]
        far, (results, count) = self.far, self.undefined.shape
        leaves = [far.near(n) for n in range(self.tasks[task].start, self.tasks[task].stop)]
        prisms = np.concatenate([np.arange(some.start, some.stop) for some, _ in leaves])
        columns = (
            np.array([some.stop - some.start for some, _ in leaves]) * self.shape[1] * self.shape[2]
        )
        lengths = np.repeat([results * at.size for _, at in leaves], columns)
        starts = np.append(0, np.cumsum(lengths))
        kind = np.int32 if max(starts[-1], self.undefined.size) < 2**31 else np.int64
        data, rows = np.empty(starts[-1], self.dtype), np.empty(starts[-1], kind)
        for (some, at), last, width in zip(leaves, np.cumsum(columns), columns, strict=True):
            block = self._block(self.stations[:, at], some, self.outputs)
            place = slice(starts[last - width], starts[last])
            data[place].reshape(block.shape)[...] = block
            rows[place].reshape(width, results, -1)[...] = count * np.arange(results)[:, None] + at
        if (singular := np.isnan(data)).any():
            self.undefined.flat[rows[singular]], data[singular] = True, 0
        shape = self.undefined.size, lengths.size
        return prisms, csc_array((data, rows, starts.astype(kind)), shape)

    def apply(self, unknowns: Array) -> Array:
        """The results, by result and station."""
        unknowns = unknowns[self.far.tree.order]
        if self.matrix:
            return self.matrix.apply(unknowns.ravel()).reshape(self.undefined.shape)
        with serial_blas:
            series = unknowns if self.basis is None else unknowns @ self.basis
            out = self.far.apply(series, lambda _: None)

        def near(task: int) -> Array:
            prisms, matrix = self._near(task)
            return np.asarray(matrix @ unknowns[prisms].ravel())

        for part in in_rounds(near, range(len(self.tasks)), self.threads):
            out += part.reshape(out.shape)
        return out

    def transposed(self, values: Array) -> Array:
        """The transpose of `apply`."""
        if self.matrix:
            return self._in_given_order(self.matrix.transposed(values.ravel()).reshape(self.shape))
        with serial_blas:
            unknowns = self.far.transposed(values, self.shape[2])
            unknowns = unknowns if self.basis is None else unknowns @ self.basis.swapaxes(1, 2)

        def near(task: int) -> tuple[Array, Array]:
            prisms, matrix = self._near(task)
            return prisms, matrix.T @ values.ravel()

        for prisms, part in in_rounds(near, range(len(self.tasks)), self.threads):
            unknowns[prisms] += part.reshape(-1, *self.shape[1:])
        return self._in_given_order(unknowns)

    def squared_norms(self, weights: Array, advance: Advance) -> Array:
        """The sum of each unknown's squared results, each times its weight: see `Proxies`."""
        if self.matrix:
            squares = self.matrix.transposed(weights.ravel(), squared=True)
            return self._in_given_order(squares.reshape(self.shape))
        tree, out = self.far.tree, np.zeros(self.shape)
        leaves = tree.leaves
        chunks = np.array_split(leaves, len(leaves) // 64 + 1)
        for result in np.flatnonzero(weights.any(axis=1)).tolist():
            proxies, outputs = (
                Proxies(self.stations, weights[result]),
                Outputs(self.outputs.weights[..., [result]]),
            )

            def add(chunk: Array, proxies: Proxies = proxies, outputs: Outputs = outputs) -> None:
                for leaf in chunk.tolist():
                    prisms = slice(tree.first[leaf], tree.end[leaf])
                    points, shares = proxies.around(tree.centres[leaf], tree.radii[leaf])
                    block = self._block(points, prisms, outputs)[..., 0, :]
                    out[prisms] += np.einsum("pctn,pctn,n->pct", block, block, shares)

            for _ in in_rounds(add, chunks, self.threads):
                advance(1 / len(chunks) / len(weights))
        return self._in_given_order(out)

    def _in_given_order(self, values: Array) -> Array:
        out = np.empty_like(values)
        out[self.far.tree.order] = values
        return out
