"""What the operators share: their rows, their checks, and SciPy's interface."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..inputs.checks import as_floats, check_finite
from ..numerics.arrays import Array

_TIGHTEST = 1e-8


def read_rtol(rtol: Any) -> float:
    """Check an operator's relative tolerance."""
    if not isinstance(rtol, numbers.Real) or not _TIGHTEST * (1 - 1e-9) <= float(rtol) < 1:
        raise ValueError(f"Got rtol={rtol!r}. It must be at least {_TIGHTEST:g} and less than 1.")
    return float(rtol)


class FieldOperator(LinearOperator):
    """
    A linear map from a model to fields at stations, which never stores its dense matrix.

    Rows are the stations, flattened, one field after another. A row whose field is undefined gives
    NaN, and the transpose and the norms leave it out.

    Attributes
    ----------
    fields : tuple of str
        The fields, in the order of the rows.
    """

    def __init__(self, fields: Sequence[str], undefined: Array, columns: int) -> None:
        super().__init__(np.float64, (undefined.size, columns))
        self.fields, self._undefined = tuple(fields), undefined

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
        """By field and station."""
        raise NotImplementedError

    def _backward(self, values: Array) -> Array:
        raise NotImplementedError

    def _squared_norms(self, weights: Array) -> Array:
        raise NotImplementedError

    def _matvec(self, x: Any) -> Array:
        if np.iscomplexobj(x):
            return np.asarray(self._matvec(x.real) + 1j * self._matvec(x.imag))
        model = as_floats(x, "the model").ravel()
        check_finite(model, "the model")
        return np.where(self._undefined, np.nan, self._forward(model)).ravel()

    def _rmatvec(self, y: Any) -> Array:
        if np.iscomplexobj(y):
            return np.asarray(self._rmatvec(y.real) + 1j * self._rmatvec(y.imag))
        values = np.where(self._undefined.ravel(), 0.0, as_floats(y, "the data").ravel())
        check_finite(values, "the data")
        return self._backward(values.reshape(self._undefined.shape)).ravel()
