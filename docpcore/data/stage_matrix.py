"""Block-diagonal matrices: one sparse block a stage, and a final block of its own shape."""

from typing import TYPE_CHECKING, Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Array, Indices
from .native.arrays import Entries, matrix_view
from .native.marks import is_compiled, scalar_kernel, vector_kernel
from .native.shared import Shared

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAST_DENSE = 12  # columns, for SIMD to pay


class Pattern:
    """The nonzero entries of one block, row by row. A symmetric block keeps its lower triangle.

    `mask` is the boolean array of the block's `shape`. Entry e of the `size` entries is at (`rows[e]`, `columns[e]`).
    """

    def __init__(self, mask: Any) -> None:
        self.mask: NDArray[np.bool_] = np.array(mask, dtype=bool)
        self.shape: tuple[int, ...] = self.mask.shape
        self.rows, self.columns = (np.ascontiguousarray(index) for index in np.nonzero(self.mask))
        self.size = len(self.rows)

    def slots(self, rows: Any, columns: Any) -> Indices:
        """The places of some of the pattern's entries among a block's values."""
        return (np.cumsum(self.mask).reshape(self.shape) - 1)[rows, columns]


class Sparsity(NamedTuple):
    """The pattern that stages 0…N−1 share, and that of stage N. Their shapes are:

    matrix                stage       final
    dynamics' Jacobian    (nx, nz)    (0, nx)
    constraints' Jacobian (nc, nz)    (nc_final, nx)
    Hessian               (nz, nz)    (nx, nx)          lower triangles, with the whole diagonal
    """

    stage: Pattern
    final: Pattern

    @classmethod
    def from_masks(cls, stage: Any, final: Any) -> "Sparsity":
        """From two arrays of those shapes, nonzero where an entry can be."""
        return cls(Pattern(stage), Pattern(final))


class StageMatrix(Shared, public=True):
    """The values of a block-diagonal matrix. `stages`, (N, nonzeros), and `final` are views of `data`.

    Block k has the columns of (xᵏ, uᵏ), so the whole matrix, of `shape`, multiplies a vector like y. A block's
    values are in the order of its `Pattern`, in `sparsity`. If `symmetric`, only the lower triangle is stored, and
    every method but `coordinates` treats the matrix as whole. Write into `data`; never replace it.
    """

    data: Array
    horizon: Final[int]
    symmetric: Final[bool]
    uniform: bool  # the core's promise, for the dynamics of a linear model, that all stages have the same block
    # For loops: the rows and columns of the stage block's entries, then of the final block's; and the former's sizes.
    entries: Entries
    stage_size: Final[int]
    stage_height: Final[int]
    stage_width: Final[int]
    shape: Final[tuple[int, int]]

    def __init__(self, horizon: int, sparsity: Sparsity, *, symmetric: bool = False, data: Array | None = None) -> None:
        self.horizon, self.sparsity, self.symmetric = horizon, sparsity, bool(symmetric)
        stage, final = sparsity
        self.data = np.zeros(self.size_for(horizon, sparsity)) if data is None else data
        if self.data.size != self.size_for(horizon, sparsity):
            raise ValueError(f"This matrix needs {self.size_for(horizon, sparsity)} values, not {self.data.size}.")
        self.stages = self.data[: horizon * stage.size].reshape(horizon, stage.size)
        self.final = self.data[horizon * stage.size :]
        self.shape = (horizon * stage.shape[0] + final.shape[0], horizon * stage.shape[1] + final.shape[1])
        self.entries = np.hstack([[p.rows, p.columns] for p in sparsity]).astype(np.uint32, order="C")
        self.stage_size, self.stage_height, self.stage_width = stage.size, stage.shape[0], stage.shape[1]

    @staticmethod
    def size_for(horizon: int, sparsity: Sparsity) -> int:
        return horizon * sparsity.stage.size + sparsity.final.size

    def blocks(self) -> tuple[Array, Array]:
        """Dense copies: (N, rows, columns) for the stages, and (1, rows, columns) for the final block."""
        dense = []
        for pattern, values in zip(self.sparsity, (self.stages, self.final[None]), strict=True):
            block = np.zeros((len(values), *pattern.shape))
            block[:, pattern.rows, pattern.columns] = values
            if self.symmetric:
                block[:, pattern.columns, pattern.rows] = values
            dense.append(block)
        return dense[0], dense[1]

    def set_blocks(self, stages: Array, final: Array) -> None:
        """The inverse of `blocks`; entries outside the pattern are dropped."""
        for pattern, values, dense in zip(self.sparsity, (self.stages, self.final), (stages, final), strict=True):
            values[...] = dense[..., pattern.rows, pattern.columns]

    def coordinates(self) -> tuple[Indices, Indices]:
        """The row and column of each entry of `data` in the whole matrix."""
        stage, final = self.sparsity
        k = np.arange(self.horizon)[:, None]
        height, width = stage.shape
        return (
            np.append(k * height + stage.rows, self.horizon * height + final.rows),
            np.append(k * width + stage.columns, self.horizon * width + final.columns),
        )

    def diagonal_slots(self) -> Indices:
        """The places of the diagonal entries in `data`."""
        return np.flatnonzero(np.equal(*self.coordinates()))

    def to_sparse(self) -> "csr_array":
        """A SciPy copy of the whole matrix, with both triangles if it is symmetric."""
        from scipy import sparse

        matrix = sparse.csr_array((self.data, self.coordinates()), shape=self.shape)
        return (matrix + sparse.tril(matrix, -1).T).tocsr() if self.symmetric else matrix

    def add_product(self, vector: Array, out: Array) -> None:
        """out += M vector."""
        self._add(vector, out, True, self.symmetric)

    def add_transposed_product(self, vector: Array, out: Array) -> None:
        """out += Mᵀ vector."""
        self._add(vector, out, self.symmetric, True)

    def _add(self, vector: Array, out: Array, plain: bool, transposed: bool) -> None:
        if is_compiled():
            return self._add_contiguous(vector, out, plain, transposed)
        try:
            self._add_contiguous(vector, out, plain, transposed)
        except TypeError:
            vector, product = np.array(vector, dtype=float), np.zeros(len(out))
            self._add_contiguous(vector, product, plain, transposed)
            out += product

    @scalar_kernel
    def _add_contiguous(self, vector: Array, out: Array, plain: bool, transposed: bool) -> None:
        horizon, count, height, width = self.horizon, self.stage_size, self.stage_height, self.stage_width
        tall, wide = self.shape
        if (plain and (vector.size < wide or out.size < tall)) or (
            transposed and (vector.size < tall or out.size < wide)
        ):
            raise ValueError("a vector is too short for the matrix")
        first = horizon
        if count == height * width and width >= _LEAST_DENSE:
            self._add_dense(vector, out, transposed)
        elif count:
            first = horizon - horizon % 4
            if plain:
                self._add_by_fours(0, height, width, False, vector, out)
            if transposed:
                self._add_by_fours(1, width, height, plain, vector, out)
        for k in range(first, horizon + 1):
            start, stop = (0, count) if k < horizon else (count, self.entries.shape[1])
            for e in range(start, stop):
                row, column, value = self.entries[0, e], self.entries[1, e], self.data[k * count + e - start]
                if plain:
                    out[k * height + row] += value * vector[k * width + column]
                if transposed and not (plain and row == column):
                    out[k * width + column] += value * vector[k * height + row]

    def _add_by_fours(self, side: int, tall: int, wide: int, off_diagonal: bool, vector: Array, out: Array) -> None:
        """Four stages at a time: they share the indices, and no sum waits for the one before."""
        data, count, targets, sources = self.data, self.stage_size, self.entries[side], self.entries[1 - side]
        for k in range(0, self.horizon - 3, 4):
            for e in range(count):
                if not (off_diagonal and targets[e] == sources[e]):
                    i, j, place = k * tall + targets[e], k * wide + sources[e], k * count + e
                    out[i] += data[place] * vector[j]
                    out[i + tall] += data[place + count] * vector[j + wide]
                    out[i + 2 * tall] += data[place + 2 * count] * vector[j + 2 * wide]
                    out[i + 3 * tall] += data[place + 3 * count] * vector[j + 3 * wide]

    @vector_kernel
    def _add_dense(self, vector: Array, out: Array, transposed: bool) -> None:
        """Four rows at a time. Where fewer are left, the last one stands in, and counts for nothing."""
        height, width, stride = self.stage_height, self.stage_width, 0 if self.uniform else self.stage_size
        for k in range(self.horizon):
            block = matrix_view(self.data, k * stride, height, width)
            wide, tall = (
                (out[k * width :], vector[k * height :]) if transposed else (vector[k * width :], out[k * height :])
            )
            for i in range(0, height, 4):
                left = height - i
                a, b, c, d = (
                    block[i],
                    block[i + min(1, left - 1)],
                    block[i + min(2, left - 1)],
                    block[i + min(3, left - 1)],
                )
                if transposed:
                    p, q = tall[i], tall[i + 1] if left > 1 else 0.0
                    r, s = tall[i + 2] if left > 2 else 0.0, tall[i + 3] if left > 3 else 0.0
                    for j in range(width):
                        wide[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]
                else:
                    p = q = r = s = 0.0
                    for j in range(width):
                        p, q, r, s = p + a[j] * wide[j], q + b[j] * wide[j], r + c[j] * wide[j], s + d[j] * wide[j]
                    for row in range(min(left, 4)):
                        tall[i + row] += (p, q, r, s)[row]

    @property
    def distinct(self) -> Array:
        """`data`, or if the matrix is uniform its first block."""
        return self.data[: self.stage_size] if self.uniform else self.data

    def spread(self) -> None:
        """Give each stage of a uniform matrix the first block, unless the last one has it already."""
        data, count, same = self.data, self.stage_size, True
        for e in range(count if self.uniform else 0):
            same &= data[e] == data[data.size - count + e]
        for k in range(1, 0 if same else self.horizon):
            data[k * count : (k + 1) * count] = data[:count]

    @scalar_kernel
    def add_diagonal(self, values: Array, constant: float) -> None:
        """To a symmetric matrix: add the constant, and the values unless there are none."""
        data, entries, count, width = self.data, self.entries, self.stage_size, self.stage_width
        if 0 < values.size < self.shape[1]:
            raise ValueError("a vector is too short for the matrix")
        for e in range(entries.shape[1]):
            if entries[0, e] == entries[1, e]:
                first, last, place = (0, self.horizon, e) if e < count else (self.horizon, self.horizon + 1, e - count)
                for k in range(first, last):
                    data[k * count + place] += constant + (values[k * width + entries[0, e]] if values.size else 0.0)
