"""The public equivalent sources: of any harmonic field, of gravity, and of magnetic anomalies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...fields import (
    DENSITY,
    GRAVITY_FIELDS,
    MAGNETIC_FACTOR,
    MAGNETIC_FIELDS,
    TOTAL_FIELD,
    V,
    field_names,
    poisson,
)
from ...inputs.checks import as_floats
from ...inputs.magnetic import MagneticFields, read_direction
from ...numerics.arrays import Array
from .gridder import FieldChoice, SourceGridder

_COMPONENTS = np.eye(DENSITY)
_VECTOR = list(MAGNETIC_FIELDS[1:])
_AMPLITUDE, _AT_POLE = "amplitude", "reduced_to_pole"
_DOWN = np.array([0.0, 0.0, -1.0])


class EquivalentSources(SourceGridder):
    r"""
    Grid and continue any harmonic field, with point sources whose field is ``1 / distance``.

    It takes the place of :class:`harmonica.EquivalentSources`, with the same sources and the same
    meaning of ``damping``. With damping it needs no dense matrix, and fits a whole survey at once.

    Parameters
    ----------
    damping : float, "auto" or None
        The weight of the penalty on the strengths; more gives a smoother field. ``"auto"``
        chooses it by cross-validation in blocks. None solves densely, for small surveys only.
    points : tuple of arrays, optional
        The sources' ``(easting, northing, upward)``, in place of ``depth`` and ``block_size``.
    depth : float or "default"
        How far each source lies below its station or block, in metres. The default is 4.5 times
        the mean distance between neighbouring sources.
    block_size : float or pair of floats, optional
        Use one source for each block of this size in metres, below the median of its stations,
        and not one for each station. A pair is ``(northing, easting)``.
    parallel : bool
        Whether to use all of Numba's threads.
    dtype : data-type
        The type of predictions, of ``points_`` and of the Jacobian. The fit is in ``float64``.
    progressbar : bool
        Whether to show progress. Long work shows it anyway.

    Attributes
    ----------
    points_ : tuple of arrays
        The sources' ``(easting, northing, upward)``.
    coefs_ : array
        Their strengths, in the data's unit times metres.
    depth_, damping_ : float or None
        The depth and the damping that were used. The depth is None if ``points`` were given.
    region_ : tuple
        The ``(west, east, south, north)`` of the data.

    Notes
    -----
    For data :math:`d_i` with weights :math:`w_i`, the strengths :math:`c_j` minimise

    .. math::

        \sum_i w_i \left(d_i - \sum_j A_{ij} c_j\right)^2 + \lambda \sum_j (s_j c_j)^2,

    where :math:`A_{ij}` is the field of a unit source :math:`j` at station :math:`i`, :math:`s_j`
    the standard deviation of its column, and :math:`\lambda` the damping. See
    :ref:`the method <equivalent-sources-method>`, and :doc:`/guide/equivalent_sources` for the
    choice of settings.

    References
    ----------
    [Dampney1969]_ for the technique; [SolerUieda2021]_ for the blocks and the scaling.

    Examples
    --------
    The field of a buried source, continued from the ground to 200 m above it:

    >>> east, north = np.meshgrid(*2 * [np.linspace(-2000, 2000, 21)])
    >>> data = 1e4 / np.sqrt(east**2 + north**2 + 800**2)
    >>> sources = EquivalentSources(damping=1e-3, depth=600).fit((east, north, 0), data)
    >>> print(sources.predict((0, 0, 200)).round(1))
    10.0
    """

    def _names(self, field: FieldChoice) -> list[str]:
        if field not in (None, ("scalars",)):
            raise ValueError(
                f"Got field={field!r}, but EquivalentSources predicts only what it was fitted to. "
                "For other fields use EquivalentMasses or EquivalentDipoles."
            )
        return ["scalars"]

    def _kernels(self, names: list[str]) -> Array:
        return _COMPONENTS[[V]]


class EquivalentMasses(SourceGridder):
    """
    Fit point masses to one or several gravity fields, and predict any of the ten.

    Parameters
    ----------
    field : str or sequence of str
        What the data are: ``potential`` (J/kg); ``g_e``, ``g_n`` or ``g_z`` (mGal); ``g_ee``,
        ``g_nn``, ``g_zz``, ``g_en``, ``g_ez`` or ``g_nz`` (Eötvös). As in Harmonica, z points
        down. For a sequence, the data and the weights are tuples in that order.
    damping, points, depth, block_size, parallel, dtype, progressbar
        As in :class:`EquivalentSources`.

    Attributes
    ----------
    coefs_ : array
        The masses in kg.
    points_, depth_, damping_, region_
        As in :class:`EquivalentSources`.

    Notes
    -----
    A field of a lower order than the data, such as ``g_z`` from gradients, depends on wavelengths
    longer than the survey. It is therefore uncertain by a constant or a smooth trend.

    References
    ----------
    [Dampney1969]_.

    Examples
    --------
    The vertical gradient from gravity, over a mass for which it is 26.1 Eötvös:

    >>> east, north = np.meshgrid(*2 * [np.linspace(-3000, 3000, 25)])
    >>> g_z = 6.6743e-6 * 1e11 * 800 / np.sqrt(east**2 + north**2 + 800**2) ** 3
    >>> masses = EquivalentMasses("g_z", damping=1e-3, depth=700).fit((east, north, 0), g_z)
    >>> print(masses.predict((0, 0, 0), field="g_zz").round())
    26.0
    """

    def __init__(
        self,
        field: str | Sequence[str] = "g_z",
        *,
        damping: float | str | None = "auto",
        points: Any = None,
        depth: float | str = "default",
        block_size: float | tuple[float, float] | None = None,
        parallel: bool = True,
        dtype: DTypeLike = "float64",
        progressbar: bool = False,
    ) -> None:
        self.field = field
        super().__init__(
            damping, points, depth, block_size, parallel, dtype, progressbar=progressbar
        )

    def _names(self, field: FieldChoice) -> list[str]:
        names = field_names(self.field if field is None else field, GRAVITY_FIELDS)
        if field is None and len(set(names)) < len(names):
            raise ValueError(
                f"Got field={self.field!r}, which repeats a name. Join the data of that field into "
                "one array, with repeated stations."
            )
        return list(names)

    def _kernels(self, names: list[str]) -> Array:
        fields = [GRAVITY_FIELDS[name] for name in names]
        return np.array([field.factor * _COMPONENTS[field.component] for field in fields])

    def _units(self, name: str) -> str:
        return GRAVITY_FIELDS[name].units

    def _arrange(self, field: FieldChoice, arrays: list[Array]) -> Any:
        return super()._arrange(self.field if field is None else field, arrays)


class EquivalentDipoles(SourceGridder):
    """
    Fit dipoles to a total-field anomaly, for its components and its reduction to the pole.

    The data are in nT, and so are the fields that it predicts:

    - ``total_field_anomaly``, the part of B along the main field, which is the default;
    - ``b_e``, ``b_n`` and ``b_u``, or ``b`` for a tuple of the three;
    - ``amplitude``, the length of B;
    - ``reduced_to_pole``, the anomaly if the main field and the dipoles both pointed down.

    Parameters
    ----------
    inclination, declination : float
        The main field's direction, in degrees down from the horizontal and east of north.
    direction : array of shape (3,) or (2,), optional
        That of the dipoles, if not the main field's: a unit vector ``(east, north, up)``, or
        ``(inclination, declination)`` in degrees.
    depth : float or "default"
        How far each dipole lies below its station or block, in metres. The default is 4.5 times
        the mean distance to the fourth nearest dipole.
    damping, points, block_size, parallel, dtype, progressbar
        As in :class:`EquivalentSources`.

    Attributes
    ----------
    coefs_ : array
        The dipoles' moments in A·m².
    points_, depth_, damping_, region_
        As in :class:`EquivalentSources`.

    Notes
    -----
    The reduction to the pole is right only if the rocks are magnetised along the dipoles. The
    other fields hardly depend on ``direction``. Near the magnetic equator the data say little
    about bodies that strike north, and the damping decides how much of them is recovered.

    References
    ----------
    [Silva1986]_ for the reduction; [Blakely1995]_ for :ref:`Poisson's relation <poisson>`.

    Examples
    --------
    A cube, magnetised along a field that dips at 30°. At the pole its anomaly would be 25 nT:

    >>> import harmonica_polyprism as hp
    >>> stations = (*np.meshgrid(*2 * [np.linspace(-3000, 3000, 25)]), 0)
    >>> cube, angles = [-250, 250, -250, 250, -1250, -750], {"inclination": 30, "declination": 0}
    >>> anomaly = hp.prism_magnetic_polynomial(
    ...     stations, cube, (0, 0.75**0.5, -0.5), "total_field_anomaly", **angles
    ... )
    >>> dipoles = EquivalentDipoles(**angles, damping=1e-3, depth=800).fit(stations, anomaly)
    >>> print(dipoles.predict((0, 0, 0), field="reduced_to_pole").round())
    25.0
    """

    # Heuristic: a dipole's field is too narrow to bridge the gaps among scattered stations from
    # Harmonica's depth. The fourth neighbour is as near as the first on a grid, and twice as far
    # among random stations.
    _neighbour_rank = 4

    def __init__(
        self,
        inclination: float,
        declination: float,
        *,
        direction: ArrayLike | None = None,
        damping: float | str | None = "auto",
        points: Any = None,
        depth: float | str = "default",
        block_size: float | tuple[float, float] | None = None,
        parallel: bool = True,
        dtype: DTypeLike = "float64",
        progressbar: bool = False,
    ) -> None:
        self.inclination, self.declination, self.direction = inclination, declination, direction
        super().__init__(
            damping, points, depth, block_size, parallel, dtype, progressbar=progressbar
        )

    def _names(self, field: FieldChoice) -> list[str]:
        valid = (TOTAL_FIELD, *MAGNETIC_FIELDS, _AMPLITUDE, _AT_POLE)
        asked = field_names(TOTAL_FIELD if field is None else field, valid)
        return [name for one in asked for name in (_VECTOR if one == "b" else [one])]

    def _moment_direction(self) -> Array:
        angles: Any = self.inclination, self.declination
        if self.direction is not None:
            angles = as_floats(self.direction, "direction")
            if angles.shape != (2,):
                return read_direction(self.direction)
            if not (np.isfinite(angles).all() and abs(angles[0]) <= 90):
                raise ValueError(
                    f"Got direction={self.direction!r}. A pair is (inclination, declination) in "
                    "degrees, with the inclination from -90 to 90."
                )
        return MagneticFields.read(TOTAL_FIELD, *angles).readings[0]

    def _kernels(self, names: list[str]) -> Array:
        kernels = []
        for name in names:
            if name == _AT_POLE:
                weights = poisson(_DOWN[None], _DOWN)
            else:
                reading = MagneticFields.read(name, self.inclination, self.declination).readings
                weights = poisson(reading, self._moment_direction())
            kernels.append(MAGNETIC_FACTOR * weights[:DENSITY, 0])
        return np.array(kernels)

    def _fields(self, targets: Array, sources: Array, names: list[str]) -> Array:
        parts = (part for name in names for part in (_VECTOR if name == _AMPLITUDE else [name]))
        linear = list(dict.fromkeys(parts))
        rows = dict(zip(linear, super()._fields(targets, sources, linear), strict=True))
        if _AMPLITUDE in names:
            rows[_AMPLITUDE] = np.linalg.norm([rows[name] for name in _VECTOR], axis=0)
        return np.array([rows[name] for name in names])

    def _units(self, name: str) -> str:
        return "nT"

    def _arrange(self, field: FieldChoice, arrays: list[Array]) -> Any:
        if isinstance(field, str | None):
            return super()._arrange(field, arrays)
        rest = iter(arrays)
        return tuple(tuple(next(rest) for _ in _VECTOR) if f == "b" else next(rest) for f in field)
