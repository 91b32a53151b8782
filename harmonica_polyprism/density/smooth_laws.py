"""The laws of density against depth that are one formula."""

from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from .laws import DensityLaw, LawFit, refuse_gridded
from .logs import fit_decay, read_log
from .parameters import Parameter, is_grid


@dataclass(frozen=True, eq=False, repr=False)
class PolynomialLaw(DensityLaw):
    """
    Density as a polynomial in depth: ``Σ coefficients[j]·depth**j``.

    Depth is positive down from ``origin``; ``origin="top"`` measures it from each prism's top.
    The formula holds at every depth, also above zero and beyond the log that it was fitted to.

    Parameters
    ----------
    coefficients : sequence of float
        Ascending, in kg/m³ per metre to the power ``j``. Odd ones have the opposite sign to
        those of a ``density`` array, which is in powers of height. In a list, each may be a grid
        or an array: see :ref:`gridded-laws`.

    Examples
    --------
    >>> print(PolynomialLaw([-500, 0.125])(2000))
    -250.0
    """

    coefficients: tuple[Parameter, ...]

    def _check(self) -> None:
        """Any finite coefficients will do."""

    def _evaluate(self, depth: Array) -> Array:
        terms: Any = np.broadcast_arrays(*self.coefficients) if self._gridded else self.coefficients
        return np.asarray(np.polynomial.polynomial.polyval(depth, terms, tensor=False))

    @classmethod
    def fit(cls, depth: ArrayLike, density: ArrayLike, degree: int) -> LawFit[Self]:
        """Fit a polynomial of ``degree`` to a log in m and kg/m³; see ``DensityLaw``."""
        if not isinstance(degree, int | np.integer) or degree < 0:
            raise ValueError(f"Invalid degree {degree!r}: it must be an integer, 0 or more.")
        depths, values = read_log(depth, density, degree + 1)
        domain = [depths[0] - 1, depths[-1] + 1]
        series = np.polynomial.Chebyshev.fit(depths, values, degree, domain=domain)
        return cls(tuple(series.convert(kind=Polynomial).coef))._scored(depths, values)


@dataclass(frozen=True, eq=False, repr=False)
class ExponentialLaw(DensityLaw):
    """
    Cordell's (1973) law: ``deep + (surface - deep)·exp(-depth / decay_length)``.

    Depth is positive down from ``origin``; ``origin="top"`` measures it from each prism's top.
    The formula holds at every depth, and keeps growing above zero.

    Parameters
    ----------
    surface_density : float, array or xarray.DataArray
        The density or contrast at depth zero, in kg/m³.
    decay_length : float, array or xarray.DataArray
        In metres: the reciprocal of the decay constant.
    deep_density : float, array or xarray.DataArray
        The value approached at great depth, in kg/m³.

    References
    ----------
    [Cordell1973]_

    Examples
    --------
    >>> print(ExponentialLaw(-500, 1500)(1500).round(1))
    -183.9
    """

    surface_density: Parameter
    decay_length: Parameter
    deep_density: Parameter = 0.0

    def _check(self) -> None:
        self._require("decay_length", self.decay_length > 0, "positive, in metres")

    def _evaluate(self, depth: Array) -> Array:
        amplitude = self.surface_density - self.deep_density
        return self.deep_density + amplitude * np.exp(-depth / self.decay_length)

    @classmethod
    def fit(
        cls, depth: ArrayLike, density: ArrayLike, *, deep_density: float | None = 0.0
    ) -> LawFit[Self]:
        """
        Fit the law to a log in m and kg/m³; see ``DensityLaw``.

        ``deep_density`` is held fixed, by default at the zero of a contrast. ``None`` fits it.
        """
        free = deep_density is None
        depths, values = read_log(depth, density, 2 + free)
        held = cls(0.0, 1.0, 0.0 if deep_density is None else deep_density)
        refuse_gridded(held, "law to fit", "a log gives one law")
        fixed = held.deep_density
        amplitude, length, offset = fit_decay(
            lambda length: np.exp(-depths / length), depths, values - fixed, free
        )
        return cls(amplitude + fixed + offset, length, fixed + offset)._scored(depths, values)


@dataclass(frozen=True, eq=False, repr=False)
class HyperbolicLaw(DensityLaw):
    """
    Litinsky's (1989) law: ``surface_density·beta² / (depth + beta)²``.

    Depth is positive down from ``origin``; ``origin="top"`` measures it from each prism's top.
    The contrast tends to zero at great depth. Above zero it grows to a pole at depth ``-beta``;
    a body that reaches the pole is refused.

    Parameters
    ----------
    surface_density : float, array or xarray.DataArray
        The contrast at depth zero, in kg/m³.
    beta : float, array or xarray.DataArray
        The depth at which a quarter of the contrast is left, in metres.

    References
    ----------
    [Litinsky1989]_

    Examples
    --------
    >>> print(HyperbolicLaw(-600, 2500)(2500))
    -150.0
    """

    surface_density: Parameter
    beta: Parameter

    def _check(self) -> None:
        self._require("beta", self.beta > 0, "positive, in metres")

    def _evaluate(self, depth: Array) -> Array:
        return self.surface_density * (self.beta / (depth + self.beta)) ** 2

    def _fault(self, depth: float) -> tuple[float, str] | None:
        return _pole_at(-self.beta) if self._undefined(depth) else None

    def _undefined(self, depth: Any) -> Any:
        return depth <= -self.beta

    @classmethod
    def fit(cls, depth: ArrayLike, density: ArrayLike) -> LawFit[Self]:
        """Fit the law to a log of contrasts, in m and kg/m³; see ``DensityLaw``."""
        depths, values = read_log(depth, density, 2)
        return cls(*_fit_inverse_square(depths, values))._scored(depths, values)


@dataclass(frozen=True, eq=False, repr=False)
class ParabolicLaw(DensityLaw):
    """
    The law of Chakravarthi et al. (2002): ``surface³ / (surface - alpha·depth)²``.

    Depth is positive down from ``origin``; ``origin="top"`` measures it from each prism's top.
    With parameters of opposite signs, as usual, the contrast tends to zero at great depth and
    grows above zero. A body that reaches the pole at ``surface_density / alpha`` is refused.

    Parameters
    ----------
    surface_density : float, array or xarray.DataArray
        The contrast at depth zero, in kg/m³.
    alpha : float, array or xarray.DataArray
        In kg/m³ per metre, which is the same number as in g/cm³ per kilometre.

    References
    ----------
    [Chakravarthi2002]_

    Examples
    --------
    >>> print(ParabolicLaw(-500, 0.125)(4000))
    -125.0
    """

    surface_density: Parameter
    alpha: Parameter

    def _check(self) -> None:
        self._require("surface_density", self.surface_density != 0, "a contrast other than zero")

    def _evaluate(self, depth: Array) -> Array:
        return self.surface_density**3 / (self.surface_density - self.alpha * depth) ** 2

    def _fault(self, depth: float) -> tuple[float, str] | None:
        return _pole_at(self.surface_density / self.alpha) if self._undefined(depth) else None

    def _undefined(self, depth: Any) -> Any:
        with np.errstate(all="ignore"):
            return depth / np.divide(self.surface_density, self.alpha) >= 1

    @classmethod
    def fit(cls, depth: ArrayLike, density: ArrayLike) -> LawFit[Self]:
        """Fit a decaying law to a log of contrasts, in m and kg/m³; see ``DensityLaw``."""
        depths, values = read_log(depth, density, 2)
        surface, beta = _fit_inverse_square(depths, values)
        return cls(surface, -surface / beta)._scored(depths, values)


@dataclass(frozen=True, eq=False, repr=False)
class CompactionLaw(DensityLaw):
    """
    Athy's (1930) law: grains and fluid, with porosity ``surface·exp(-depth / decay_length)``.

    Depth is positive down from ``origin``; ``origin="top"`` measures it from each prism's top.
    The density tends to that of the grains at great depth. Above zero the porosity keeps growing;
    a body that reaches a porosity over 1 is refused.

    Parameters
    ----------
    surface_porosity : float, array or xarray.DataArray
        The porosity at depth zero, as a fraction.
    decay_length : float, array or xarray.DataArray
        In metres: the reciprocal of the compaction coefficient.
    grain_density, fluid_density : float, array or xarray.DataArray
        In kg/m³; quartz and fresh water by default.
    reference_density : float, array or xarray.DataArray
        Subtracted from the bulk density to make it a contrast, in kg/m³.

    References
    ----------
    [Athy1930]_

    Examples
    --------
    >>> print(CompactionLaw(0.5, 2000, reference_density=2670)(0))
    -845.0

    With a porosity for each of two prisms:

    >>> CompactionLaw([0.5, 0.2], 2000, reference_density=2670)(0)
    array([-845., -350.])
    """

    surface_porosity: Parameter
    decay_length: Parameter
    grain_density: Parameter = 2650.0
    fluid_density: Parameter = 1000.0
    reference_density: Parameter = 0.0

    def _check(self) -> None:
        fraction = (self.surface_porosity >= 0) & (self.surface_porosity <= 1)
        self._require("surface_porosity", fraction, "a fraction from 0 to 1, not a percentage")
        self._require("decay_length", self.decay_length > 0, "positive, in metres")
        self._require("fluid_density", self.fluid_density >= 0, "zero or positive, in kg/m³")
        grain, fluid = self.grain_density, self.fluid_density
        # Two grids can only be compared on the cells of a model, which `_undefined` does.
        if not is_grid(fluid):
            rule = f"in kg/m³ and above the fluid_density, {fluid:g}"
            self._require("grain_density", grain > fluid, rule)
        elif not is_grid(grain):
            rule = f"in kg/m³ and below the grain_density, {grain:g}"
            self._require("fluid_density", grain > fluid, rule)

    def _evaluate(self, depth: Array) -> Array:
        porosity = self.surface_porosity * np.exp(-depth / self.decay_length)
        deep = self.grain_density - self.reference_density
        return deep - porosity * (self.grain_density - self.fluid_density)

    def _fault(self, depth: float) -> tuple[float, str] | None:
        if not self._undefined(depth):
            return None
        return self._limit(), f"has a porosity over 1 above depth {self._limit():g} m"

    def _undefined(self, depth: Any) -> Any:
        return (depth < self._limit()) | (self.grain_density <= self.fluid_density)

    def _limit(self) -> Any:
        """The depth at which the porosity is 1."""
        with np.errstate(divide="ignore"):
            return self.decay_length * np.log(self.surface_porosity)

    @classmethod
    def fit(
        cls,
        depth: ArrayLike,
        density: ArrayLike,
        *,
        grain_density: float = 2650.0,
        fluid_density: float = 1000.0,
        reference_density: float = 0.0,
    ) -> LawFit[Self]:
        """
        Fit the porosity and its decay to a log in m and kg/m³; see ``DensityLaw``.

        The log holds bulk densities, whatever ``reference_density`` is. That is subtracted
        afterwards, so that the fitted law is a contrast.
        """
        held = cls(0.0, 1.0, grain_density, fluid_density, reference_density)
        refuse_gridded(held, "law to fit", "a log gives one law")
        materials = astuple(held)[2:]
        grain_density, fluid_density, reference_density = materials
        depths, values = read_log(depth, density, 2)
        porosities = (grain_density - values) / (grain_density - fluid_density)
        porosity, length, _ = fit_decay(lambda length: np.exp(-depths / length), depths, porosities)
        if not 0 <= porosity <= 1:
            raise ValueError(
                f"The log implies a surface porosity of {porosity:g}, which must be from 0 to 1. "
                f"Give bulk densities in kg/m³, between those of the fluid ({fluid_density:g}) "
                f"and the grains ({grain_density:g})."
            )
        return cls(porosity, length, *materials)._scored(depths, values - reference_density)


def _pole_at(depth: float) -> tuple[float, str]:
    return depth, f"has a pole at depth {depth:g} m"


def _fit_inverse_square(depths: Array, values: Array) -> tuple[float, float]:
    """The surface value and beta of the hyperbolic law, which is the parabolic one rewritten."""

    def shape(beta: float) -> Array:
        return np.where(depths > -beta, (beta / (depths + beta)) ** 2, np.nan)

    return fit_decay(shape, depths, values)[:2]
