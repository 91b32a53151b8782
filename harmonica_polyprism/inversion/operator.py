"""What the operators share: their rows, their checks, and SciPy's interface."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ..fields import GRAVITY_FIELDS
from ..inputs.checks import as_floats, check_finite
from ..inputs.encoding import decode_values
from ..inputs.quantities import FIELD_QUANTITIES, Quantity
from ..numerics.arrays import Array

_MIN_RTOL = 1e-8
_MODEL, _DATA = range(2)  # Which side of the operator an operand belongs to.


def read_rtol(rtol: Any) -> float:
    """Check an operator's relative tolerance."""
    if not isinstance(rtol, numbers.Real) or not _MIN_RTOL * (1 - 1e-9) <= float(rtol) < 1:
        raise ValueError(f"Got rtol={rtol!r}. It must be at least {_MIN_RTOL:g} and less than 1.")
    return float(rtol)


class _CheckedOperator(LinearOperator):
    """
    An operator that reads its operands as quantities, before SciPy strips their masks and units.

    Solvers pass iterates of any size, so operands are checked for no-data values but not for their
    range. A quantity is None for rows that are in several units.
    """

    def __init__(
        self, shape: tuple[int, int], columns: Quantity | None, rows: Quantity | None
    ) -> None:
        super().__init__(np.float64, shape)
        self._quantities = columns, rows

    def _read(self, operand: Any, side: int) -> Any:
        if isinstance(operand, LinearOperator) or np.isscalar(operand) or issparse(operand):
            return operand
        if np.iscomplexobj(operand):
            return np.ma.filled(operand, np.nan)
        if (quantity := self._quantities[side]) is None:
            return as_floats(operand, "the data")
        values, scale = decode_values(operand, f"operand's {quantity.name}", quantity)
        quantity.check_markers(values, f"operand's {quantity.name}", scale)
        return operand if isinstance(operand, np.matrix) else values

    def dot(self, x: Any) -> Any:
        return super().dot(x if type(x) is np.ndarray else self._read(x, _MODEL))

    def matvec(self, x: Any) -> Any:
        return super().matvec(self._read(x, _MODEL))

    def matmat(self, X: Any) -> Any:
        return super().matmat(self._read(X, _MODEL))

    def rmatvec(self, x: Any) -> Any:
        return super().rmatvec(self._read(x, _DATA))

    def rmatmat(self, X: Any) -> Any:
        return super().rmatmat(self._read(X, _DATA))

    def __rmatmul__(self, x: Any) -> Any:
        return super().__rmatmul__(self._read(x, _DATA))


class _Transpose(_CheckedOperator):
    """The transpose of a `FieldOperator`, which is real, and so also its adjoint."""

    def __init__(self, operator: "FieldOperator") -> None:
        super().__init__(operator.shape[::-1], *operator._quantities[::-1])
        self.A, self.args = operator, (operator,)  # As on SciPy's own transposes.

    def _matvec(self, x: Any) -> Array:
        return self.A._rmatvec(x)

    def _rmatvec(self, x: Any) -> Array:
        return self.A._matvec(x)

    def _transpose(self) -> "FieldOperator":
        return self.A

    _adjoint = _transpose


def _each_vector(product: Callable[[Array], Array], x: Any, size: int) -> Array:
    """Apply a real product to a vector, a column, or a batch of rows as SciPy 1.18 passes them."""
    x = np.asarray(x)
    if np.iscomplexobj(x):
        return _each_vector(product, x.real, size) + 1j * _each_vector(product, x.imag, size)
    if x.ndim == 1 or x.shape[-1] != size:
        return product(x.astype(float, copy=False).ravel())
    return np.apply_along_axis(product, -1, x.astype(float, copy=False))


class FieldOperator(_CheckedOperator):
    """
    A linear map from a model to fields at stations, which stores its matrix only if that is small.

    Rows are the stations, flattened, one field after another. A row whose field is undefined gives
    NaN, and the transpose and the norms leave it out.

    Attributes
    ----------
    fields : tuple of str
        The fields, in the order of the rows.
    """

    def __init__(
        self, fields: Sequence[str], undefined: Array, columns: int, model: Quantity
    ) -> None:
        units = {GRAVITY_FIELDS[name].units if name in GRAVITY_FIELDS else "nT" for name in fields}
        data = FIELD_QUANTITIES[units.pop()] if len(units) == 1 else None
        super().__init__((undefined.size, columns), model, data)
        self.fields, self._undefined = tuple(fields), undefined

    def _transpose(self) -> "_Transpose":
        return _Transpose(self)

    _adjoint = _transpose

    @property
    def nbytes(self) -> int:
        """The bytes that it holds between products."""
        raise NotImplementedError

    def column_norms(self, weights: Any = None) -> Array:
        """
        The norms of the columns of ``diag(weights) @ A``, to 1 %, for sensitivity weighting.

        Parameters
        ----------
        weights : float or array, optional
            One for each row, such as the inverse of each datum's uncertainty.
        """
        values = as_floats(1.0 if weights is None else weights, "weights").ravel()
        if values.size not in (1, self.shape[0]):
            raise ValueError(
                f"Got {values.size} weights for {self.shape[0]} rows. Pass one for each station "
                "and field, or a single number."
            )
        values = np.where(self._undefined.ravel(), 0.0, values)
        check_finite(values, "weights")
        return np.sqrt(self._squared_norms(values.reshape(self._undefined.shape) ** 2)).ravel()

    def _forward(self, model: Array) -> Array:
        """Return the model's fields, by field and station."""
        raise NotImplementedError

    def _dense(self) -> Array:
        """The whole matrix."""
        raise NotImplementedError

    def _backward(self, values: Array) -> Array:
        raise NotImplementedError

    def _squared_norms(self, weights: Array) -> Array:
        raise NotImplementedError

    def _matvec(self, x: Any) -> Array:
        def product(model: Array) -> Array:
            check_finite(model, "the model")
            return np.where(self._undefined, np.nan, self._forward(model)).ravel()

        return _each_vector(product, x, self.shape[1])

    def _rmatvec(self, y: Any) -> Array:
        def product(data: Array) -> Array:
            values = np.where(self._undefined.ravel(), 0.0, data)
            check_finite(values, "the data")
            return self._backward(values.reshape(self._undefined.shape)).ravel()

        return _each_vector(product, y, self.shape[0])
