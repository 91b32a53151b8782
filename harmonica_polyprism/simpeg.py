"""SimPEG's integral simulations, on the prism operators. It needs the ``simpeg`` extra."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .engines.prisms.contact import find_contacts
from .engines.prisms.outputs import Outputs, plain_outputs
from .extras import require
from .fields import DENSITY, GRAVITY_FIELDS, poisson
from .forward.prisms.faces import _shared_faces
from .inputs import quantities
from .inversion.operator import read_rtol
from .inversion.prism_operators import PrismOperator, _OperatorOptions
from .memory import free_memory
from .numerics.arrays import Array

require("simpeg", "simpeg")

from simpeg import maps
from simpeg.potential_fields import gravity, magnetics
from simpeg.simulation import LinearSimulation
from simpeg.utils import Identity, validate_active_indices

__all__ = ["GravitySimulation", "MagneticSimulation"]

# SimPEG's components as sums of our fields. Its z points up, so each z changes the sign.
_GRAVITY: dict[str, dict[str, float]] = {
    "gx": {"g_e": 1},
    "gy": {"g_n": 1},
    "gz": {"g_z": -1},
    "gxx": {"g_ee": 1},
    "gyy": {"g_nn": 1},
    "gzz": {"g_zz": 1},
    "gxy": {"g_en": 1},
    "gxz": {"g_ez": -1},
    "gyz": {"g_nz": -1},
    "guv": {"g_nn": 0.5, "g_ee": -0.5},
}
_VECTOR = ("bx", "by", "bz")
_GRAMS_PER_CM3 = 1000.0  # in kg/m³
_FACE_OFFSET = 1e-6  # Metres: far less than a cell, and more than a UTM coordinate's round-off.
_MATRIX_SHARE = 0.2  # of the free memory, in float64: putting it in order and mapping it copy it.
_BLOCK_ENTRIES = 2**25  # How much of a matrix is worked on at once.


class _SurveyOperator(LinearOperator):
    """
    SimPEG's ``G``, given each datum's station and component, and each component's weights.

    The weights are by channel and derivative of the potential. Components that have the same
    stations share one operator.
    """

    def __init__(
        self,
        stations: Array,
        components: Array,
        weights: dict[str, Array],
        bounds: Array,
        options: _OperatorOptions,
    ) -> None:
        groups: dict[bytes, list[str]] = {}
        for name in np.unique(components).tolist():
            groups.setdefault(stations[components == name].tobytes(), []).append(name)
        self.parts = []
        for names in groups.values():
            rows = np.stack([np.flatnonzero(components == name) for name in names])
            outputs = Outputs(np.stack([weights[name] for name in names], axis=-1))
            operator = _operator(stations[rows[0]].T, bounds, names, outputs, options)
            self.parts.append((rows.ravel(), operator))
        self.channels = len(next(iter(weights.values())))
        super().__init__(np.float64, (len(stations), self.channels * len(bounds)))

    def _by_channel(self, columns: Array) -> Array:
        """Put the last axis in SimPEG's order: all cells' east components come first."""
        leading = columns.shape[:-1]
        return columns.reshape(*leading, -1, self.channels).swapaxes(-1, -2).reshape(*leading, -1)

    def _sum(self, terms: Sequence[Array]) -> Array:
        return self._by_channel(sum(terms[1:], terms[0]))

    def _matvec(self, x: Array) -> Array:
        by_cell, out = np.reshape(x, (self.channels, -1)).T.ravel(), np.empty(self.shape[0])
        for rows, operator in self.parts:
            out[rows] = operator._matvec(by_cell)
        return out

    def _rmatvec(self, y: Array) -> Array:
        return self._sum([operator._rmatvec(np.ravel(y)[rows]) for rows, operator in self.parts])

    def squared_norms(self, weights: Array) -> Array:
        """The diagonal of ``G.T @ diag(weights)**2 @ G``."""
        return self._sum([each.column_norms(weights[rows]) ** 2 for rows, each in self.parts])

    def dense(self, dtype: Any) -> Array:
        """The matrix. It is the operator's own, if that is stored in this order and type."""
        rows, operator = self.parts[0]
        if np.array_equal(rows, np.arange(self.shape[0])):
            return self._by_channel(operator._dense()).astype(dtype, copy=False)
        out = np.empty(self.shape, dtype)
        for rows, operator in self.parts:
            out[rows] = self._by_channel(operator._dense())
        return out


def _operator(
    stations: Array, bounds: Array, names: list[str], outputs: Outputs, options: _OperatorOptions
) -> PrismOperator:
    """Prepare the operator of some components, which must be defined at every station."""
    stations = np.ascontiguousarray(stations)
    if not set(names) <= {"gx", "gy", "gz"}:
        # The other components jump across a face. Between cells, take Choclo's side, the lower.
        shared = _shared_faces(find_contacts(stations, bounds), stations.shape[1])
        stations = stations - _FACE_OFFSET * shared.T
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Found observation point on singular point")
        operator = PrismOperator(
            tuple(stations), bounds, names, outputs, options, quantities.DENSITY
        )
    if (undefined := operator._undefined).any():
        where = np.flatnonzero(undefined.any(axis=0))
        affected = ", ".join(name for name, row in zip(names, undefined, strict=True) if row.any())
        raise ValueError(
            f"{where.size} of {stations.shape[1]} stations, the first at "
            f"{tuple(stations[:, where[0]].tolist())}, lie on an edge or a node of an active cell, "
            f"where {affected} is infinite or has no single value. Move them off it, for example "
            "to the sensor's height above the ground."
        )
    return operator


class _Simulation:
    """What the two simulations share. It comes before SimPEG's class, whose methods it replaces."""

    _PROPERTY: str  # SimPEG's name of the physical property
    _COMPONENTS: Sequence[str]
    survey: Any

    def _set_up(
        self,
        mesh: Any,
        rtol: float,
        active_cells: Any = None,
        store_sensitivities: str = "ram",
        sensitivity_dtype: Any = np.float32,
        n_processes: int | None = 1,
        **kwargs: Any,
    ) -> None:
        """Stand in for SimPEG's constructor, which also sorts the eight nodes of every cell."""
        if "ind_active" in kwargs:
            raise TypeError("SimPEG 0.24 removed ind_active. Pass active_cells instead.")
        self.mesh, self.rtol, self.n_processes = mesh, read_rtol(rtol), n_processes
        self.store_sensitivities, self.sensitivity_dtype = store_sensitivities, sensitivity_dtype
        self._active_cells = (
            np.ones(mesh.n_cells, bool)
            if active_cells is None
            else validate_active_indices("active_cells", active_cells, mesh.n_cells)
        )
        self.nC = int(np.count_nonzero(self._active_cells))
        self._key: Any = None
        self._cache: dict[str, Any] = {}
        model = kwargs.pop("model", None)
        LinearSimulation.__init__(self, **kwargs)
        self.modelMap, self.model = getattr(self, f"{self._PROPERTY}Map"), model
        if hasattr(self.survey, "source_field"):
            self._data_table()  # Bad input is refused now, though the work waits for a product.

    def __getstate__(self) -> dict[str, Any]:
        """Leave the operator out of a pickle or a copy, which prepares its own."""
        return self.__dict__ | {"_key": None, "_cache": {}}

    def _weights(self) -> dict[str, Array]:
        """Each component's weights, by channel and derivative of the potential."""
        raise NotImplementedError

    def _source(self) -> Any:
        """All that the weights depend on."""
        return None

    def _receivers(self) -> Any:
        if not hasattr(self.survey, "source_field"):
            raise AttributeError("The simulation has no survey. Pass survey=, or set its .survey.")
        return self.survey.source_field.receiver_list

    def _data_table(self) -> tuple[Array, Array]:
        """Each datum's station and component. A receiver's data go station by station."""
        stations, components = [np.empty((0, 3))], []
        for number, receiver in enumerate(self._receivers()):
            points, names = np.asarray(receiver.locations, float), list(receiver.components)
            if unknown := [name for name in names if name not in self._COMPONENTS]:
                raise ValueError(
                    f"{type(self).__name__} has no component {unknown[0]!r}. Use one of "
                    f"{', '.join(self._COMPONENTS)}, or SimPEG's own simulation."
                )
            if (bad := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
                raise ValueError(
                    f"Station {bad[0]} of receiver {number} is at {points[bad[0]].tolist()}. "
                    "Coordinates must be finite: remove the stations with NaN, and their data."
                )
            stations.append(np.repeat(points, len(names), axis=0))
            components += names * len(points)
        if not components or not self.nC:
            raise ValueError(
                f"Got {len(components)} data and {self.nC} active cells. A simulation needs at "
                "least one of each."
            )
        return np.concatenate(stations), np.array(components)

    def _prepare(self, data: slice = slice(None)) -> _SurveyOperator:
        stations, components = self._data_table()
        options = _OperatorOptions(
            degree=0,
            origin=0.0,
            rtol=self.rtol,
            parallel=getattr(self, "numba_parallel", True),
            progressbar=getattr(self, "verbose", False),
        )
        bounds = self.mesh.cell_bounds[self._active_cells]
        return _SurveyOperator(stations[data], components[data], self._weights(), bounds, options)

    def _sensitivity(self) -> _SurveyOperator:
        """The operator, prepared anew if the survey or the mesh has changed."""
        receivers = [(tuple(r.components), r.locations.tobytes()) for r in self._receivers()]
        key = receivers, self._source(), self.mesh, self.mesh.origin.tobytes(), self.rtol
        if key != self._key:
            self._key, self._cache = None, {}
            self._cache["operator"], self._key = self._prepare(), key
        return self._cache["operator"]

    def _values(self) -> Array:
        """The physical property of the present model."""
        values = getattr(self, self._PROPERTY)
        if np.size(values) != (size := self._sensitivity().shape[1]) or values is None:
            raise ValueError(
                f"Got {0 if values is None else np.size(values)} values of {self._PROPERTY}, but "
                f"{self.nC} active cells need {size}. Check {self._PROPERTY}Map and active_cells."
            )
        return values

    def _map_derivative(self, m: Any) -> Any:
        """Set the model, and return the map's derivative, or None if that is the identity."""
        self.model = m
        mapping = getattr(self, f"{self._PROPERTY}Map")
        if mapping is None or m is None:
            raise ValueError(f"A derivative needs a model and a map. Pass {self._PROPERTY}Map.")
        if type(mapping) is maps.IdentityMap:
            return None
        derivative = getattr(self, f"{self._PROPERTY}Deriv")
        return None if isinstance(derivative, Identity) else derivative

    def _data_derivative(self) -> Any:
        """The derivative of the data by the components, or None if they are the same."""
        return None

    def _squared_norms(self, weights: Array) -> Array:
        return self._sensitivity().squared_norms(weights)

    @property
    def G(self) -> Any:
        """The matrix from the property to the components, or a LinearOperator if it is too big."""
        operator = self._sensitivity()
        if self.store_sensitivities == "forward_only":
            return operator
        if "G" not in self._cache:
            fits = 8 * operator.shape[0] * operator.shape[1] <= _MATRIX_SHARE * free_memory()
            self._cache["G"] = operator.dense(self.sensitivity_dtype) if fits else operator
        return self._cache["G"]

    def linear_operator(self) -> Any:
        """``G``; or under ``forward_only``, as in SimPEG, its product with the present model."""
        return _Simulation.fields(self) if self.store_sensitivities == "forward_only" else self.G

    def fields(self, m: Any = None) -> Array:
        """The data of a model."""
        if m is not None:
            self.model = m
        return self._sensitivity().matvec(np.ravel(self._values()))

    def Jvec(self, m: Any, v: Any, f: Any = None) -> Array:
        """The Jacobian at ``m``, times a vector."""
        inner, outer = self._map_derivative(m), self._data_derivative()
        out = self._sensitivity() @ (v if inner is None else inner @ v)
        return out if outer is None else outer @ out

    def Jtvec(self, m: Any, v: Any, f: Any = None) -> Array:
        """The transpose of the Jacobian at ``m``, times a vector."""
        inner, outer = self._map_derivative(m), self._data_derivative()
        v, operator = v if outer is None else outer.T @ v, self._sensitivity()
        out = operator.rmatvec(v) if np.ndim(v) == 1 else operator.rmatmat(v)
        return out if inner is None else inner.T @ out

    def getJ(self, m: Any, f: Any = None) -> Any:
        """The Jacobian at ``m``: a matrix or a LinearOperator, as ``G`` is."""
        inner, outer, J = self._map_derivative(m), self._data_derivative(), self.G
        wrap = aslinearoperator if isinstance(J, LinearOperator) else sparse.csr_array
        J = J if outer is None else wrap(outer) @ J
        # Even the identity is applied, so that the caller gets an array of its own.
        return J @ wrap(sparse.identity(J.shape[1], J.dtype) if inner is None else inner)

    def getJtJdiag(self, m: Any, W: Any = None, f: Any = None) -> Array:
        """
        The diagonal of ``J.T @ W.T @ W @ J``, to 2 %, for a diagonal ``W``.

        As in SimPEG, it leaves out the products of different cells that one parameter controls.
        """
        inner, outer = self._map_derivative(m), self._data_derivative()
        count = (self._sensitivity() if outer is None else outer).shape[0]
        weights = np.ones(count) if W is None else np.array(W.diagonal(), float)
        if weights.size != count:
            raise ValueError(f"W has {weights.size} rows. It needs one for each of {count} data.")
        last, last_outer, diagonal = self._cache.get("diagonal", (None, None, None))
        if outer is not last_outer or not np.array_equal(weights, last):
            diagonal = self._squared_norms(weights)
            self._cache["diagonal"] = weights, outer, diagonal
        return diagonal.copy() if inner is None else sparse.csr_array(inner).power(2).T @ diagonal


class GravitySimulation(_Simulation, gravity.Simulation3DIntegral):
    """
    SimPEG's gravity ``Simulation3DIntegral``, without the need to store its matrix.

    It has SimPEG's units (g/cm³, mGal and Eötvös), signs and order of data, and all its components.
    See :ref:`simpeg` for an inversion, and for stations on the faces of cells.

    Parameters
    ----------
    mesh : discretize.TensorMesh or discretize.TreeMesh
        In three dimensions.
    rho, rhoMap, numba_parallel, **kwargs
        As in SimPEG, with ``survey`` and ``active_cells``. ``verbose`` shows progress.
    engine : str
        Accepted and not needed, like ``n_processes`` and ``sensitivity_path``.
        ``store_sensitivities`` and ``sensitivity_dtype`` affect only ``G`` and ``getJ``.
    rtol : float
        As in :func:`~harmonica_polyprism.prism_gravity_operator`.

    Examples
    --------
    >>> from discretize import TensorMesh
    >>> mesh = TensorMesh([[100], [100], [100]], origin="CCN")
    >>> survey = gravity.Survey(gravity.SourceField([gravity.Point([[0, 0, 10]], "gz")]))
    >>> simulation = GravitySimulation(mesh, survey=survey, rhoMap=maps.IdentityMap(mesh))
    >>> simulation.dpred([0.3]).round(2)
    array([-0.42])
    """

    _PROPERTY, _COMPONENTS = "rho", tuple(_GRAVITY)

    def __init__(
        self,
        mesh: Any,
        rho: Any = None,
        rhoMap: Any = None,
        engine: str = "geoana",
        numba_parallel: bool = True,
        *,
        rtol: float = 1e-4,
        **kwargs: Any,
    ) -> None:
        self.rho, self.rhoMap = rho, rhoMap
        self.engine, self.numba_parallel = engine, numba_parallel
        self._set_up(mesh, rtol, **kwargs)

    def _weights(self) -> dict[str, Array]:
        return {
            name: plain_outputs(tuple(GRAVITY_FIELDS[field] for field in terms)).weights
            @ (_GRAMS_PER_CM3 * np.array(list(terms.values())))
            for name, terms in _GRAVITY.items()
        }


class MagneticSimulation(_Simulation, magnetics.Simulation3DIntegral):
    """
    SimPEG's magnetic ``Simulation3DIntegral``, without the need to store its matrix.

    Its components are ``tmi``, ``bx``, ``by`` and ``bz``, in nT. Inside a cell they are those of
    μ₀·H, as in SimPEG. All that is not listed here is as in :class:`GravitySimulation`.

    Parameters
    ----------
    chi, chiMap
        The susceptibility in SI, or the map to it.
    model_type : "scalar" or "vector"
        A vector model lists all cells' east components, then the north and the upward ones.
    is_amplitude_data : bool
        Whether the data are the lengths of ``(bx, by, bz)``. Then ``getJtJdiag`` sums over every
        pair of a station and a cell, whenever the model has changed.

    Examples
    --------
    >>> from discretize import TensorMesh
    >>> mesh = TensorMesh([[100], [100], [100]], origin="CCN")
    >>> receivers = [magnetics.Point([[0, 0, 10]], "tmi")]
    >>> survey = magnetics.Survey(magnetics.UniformBackgroundField(receivers, 50_000, 90, 0))
    >>> simulation = MagneticSimulation(mesh, survey=survey, chiMap=maps.IdentityMap(mesh))
    >>> simulation.dpred([0.01]).round()
    array([178.])
    """

    _PROPERTY, _COMPONENTS = "chi", ("tmi", *_VECTOR)

    def __init__(
        self,
        mesh: Any,
        chi: Any = None,
        chiMap: Any = None,
        model_type: str = "scalar",
        is_amplitude_data: bool = False,
        engine: str = "geoana",
        numba_parallel: bool = True,
        *,
        rtol: float = 1e-4,
        **kwargs: Any,
    ) -> None:
        self.chi, self.chiMap = chi, chiMap
        self.model_type, self.is_amplitude_data = model_type, is_amplitude_data
        self.engine, self.numba_parallel = engine, numba_parallel
        self._magnetization: tuple[float, ...] | None = None
        self._set_up(mesh, rtol, **kwargs)

    @property
    def M(self) -> Any:
        """μ₀ times each cell's magnetization for a susceptibility of 1, in nT, if it is scalar."""
        if self.model_type == "vector":
            return None
        vector = self._magnetization or self.survey.source_field.b0
        return np.broadcast_to(vector, (self.nC, 3))

    @M.setter
    def M(self, value: Any) -> None:
        vectors = np.asarray(value, float).reshape(self.nC, 3)
        if self.model_type == "vector" or not (vectors == vectors[0]).all():
            raise ValueError(
                "M must be the same finite vector in every cell of a scalar model. For directions "
                "that vary, use model_type='vector', and a maps.LinearMap in chiMap."
            )
        self._magnetization = tuple(vectors[0])

    def _source(self) -> Any:
        field = self.survey.source_field
        main = field.amplitude, field.inclination, field.declination
        return main, self._magnetization, self.model_type, self.is_amplitude_data

    def _weights(self) -> dict[str, Array]:
        field = self.survey.source_field
        axes = field.amplitude * np.eye(3) if self.model_type == "vector" else self.M[:1]
        readings = np.vstack([field.b0 / field.amplitude, np.eye(3)])
        # M = χ·B/μ0, so Poisson's relation keeps 1/4π of its μ0/4π.
        weights = poisson(readings, axes)[:, :DENSITY] / (4 * np.pi)
        return dict(zip(self._COMPONENTS, np.moveaxis(weights, -1, 0), strict=True))

    def _data_table(self) -> tuple[Array, Array]:
        for receiver in self._receivers() if self.is_amplitude_data else ():
            if sorted(receiver.components) != list(_VECTOR):
                raise ValueError(
                    f"Got the components {receiver.components}. For amplitude data, every receiver "
                    "must have bx, by and bz, and no other."
                )
        return super()._data_table()

    def fields(self, m: Any = None) -> Array:
        """The data of a model."""
        values = super().fields(m)
        return np.linalg.norm(values.reshape(-1, 3), axis=1) if self.is_amplitude_data else values

    def _data_derivative(self) -> Any:
        """The derivative of ``|b|`` by ``b``, which is ``b / |b|``."""
        if not self.is_amplitude_data:
            return None
        chi = self._values()
        last, derivative = self._cache.get("amplitude", (None, None))
        if not np.array_equal(chi, last):
            vectors = super().fields().reshape(-1, 3)
            lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
            if not lengths.all():
                raise ValueError(
                    f"The model's field is zero at {np.sum(lengths == 0)} stations, where its "
                    "amplitude has no derivative. Start from a small susceptibility, such as 1e-4."
                )
            columns = np.arange(vectors.size + 1)
            derivative = sparse.csr_array(((vectors / lengths).ravel(), columns[:-1], columns[::3]))
            self._cache["amplitude"] = np.array(chi), derivative
        return derivative

    def _squared_norms(self, weights: Array) -> Array:
        if not self.is_amplitude_data:
            return super()._squared_norms(weights)
        # Each station has its own direction, so the rows are needed, a block at a time.
        derivative, G = self._data_derivative(), self.G
        out, step = np.zeros(G.shape[1]), max(_BLOCK_ENTRIES // (3 * G.shape[1]), 1)
        for start in range(0, len(weights), step):
            data, rows = slice(start, start + step), slice(3 * start, 3 * (start + step))
            block = G[rows] if isinstance(G, np.ndarray) else self._prepare(rows).dense(float)
            out += weights[data] ** 2 @ (derivative[data, rows] @ block) ** 2
        return out
