"""
Every physical argument of every public function, in every disguise.

Each gives the clean result, or a message that names the cause. The arguments are found by
inspection, so one that is added must be listed here: as physical in `CALLS`, or in `NOT_PHYSICAL`.
"""

import dataclasses
import functools
import inspect
import re
import warnings
from dataclasses import dataclass
from typing import Any

import harmonica as hm
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.sparse.linalg import LinearOperator

import harmonica_polyprism as hp
from harmonica_polyprism.forward.accessor import PolyprismAccessor
from harmonica_polyprism.inputs import quantities as q


@dataclass
class Given:
    """The clean value of an argument, and the quantity that it is."""

    quantity: q.Quantity
    value: Any


def height(value):
    return Given(q.HEIGHT, value)


def length(value):
    return Given(q.LENGTH, value)


def depth(value):
    return Given(q.DEPTH, value)


def density(value):
    return Given(q.DENSITY, value)


def rock(value):
    return Given(q.BULK_DENSITY, value)


def grid(values, geographic=False):
    axis = np.arange(-3.0, 4.0)
    axes = {"northing": 500 * axis, "easting": 500 * axis}
    if geographic:
        axes = {"latitude": 52 + axis / 100, "longitude": 5 + axis / 100}
    return xr.DataArray(np.broadcast_to(values, (7, 7)).astype(float), axes)


# Names, switches, counts, files, pure numbers, and regions in the unit of a grid's own axes.
NOT_PHYSICAL = {
    "radial_adaptive_discretization",
    *("self", "field", "parallel", "dtype", "progressbar", "disable_checks", "faces", "curvature"),
    *("decomposition", "surface", "station_height", "harmonic_correction", "heights", "datum"),
    *("balance", "atmosphere", "isostasy", "unit_effect", "ellipsoid", "crs", "degree", "rtol"),
    *("direction", "parameter", "smoothness", "regional", "max_iterations", "density_name"),
    *("magnetization_names", "keywords", "options", "surface_porosity"),
    *("smooth", "samples", "density_uncertainty", "random_state"),
    *("damping", "weights"),
    "planet",  # A radius or an object, with tests of its own.
}
# These take files or names, whose readers have tests of their own, or are only results.
NO_PHYSICAL_ARGUMENT = {"load_dem", "fetch_srtm", "fetch_sample", "DensityLaw"}
RESULTS = {"LawFit", "TerrainPlan", "InterfaceInversion"}

HILL = 100 + 5 * np.add.outer(np.arange(7.0), np.arange(7.0))
STATIONS = (
    length([-310.0, 20, 130, 240]),
    length([10.0, 120, -70, 60]),
    height([400.0, 410, 420, 430]),
)
PRISMS = height([[-100.0, 0, 0, 100, -200, -100], [0, 100, 0, 100, -300, -100]])
VECTOR = tuple(Given(q.MAGNETIZATION, value) for value in (1.0, 2.0, -3.0))
MAIN_FIELD = {"inclination": Given(q.ANGLE, 60.0), "declination": Given(q.ANGLE, 10.0)}
MAGNETIC = {"field": "total_field_anomaly", **MAIN_FIELD}
POLYGON = {
    "coordinates": STATIONS,
    "vertices": length([[0.0, 0], [100, 0], [90, 80], [0, 100]]),
    "bottom": height(-200.0),
    "top": height(-100.0),
    "origin": height(-50.0),
}
PROFILE = {
    "coordinates": STATIONS[::2],
    "vertices": height([[0.0, -200], [100, -200], [90, -120], [0, -100]]),
    "strike": length([-300.0, 400]),
    "origin": height(-50.0),
}
POLYHEDRON = {
    "coordinates": STATIONS,
    "vertices": height([[0.0, 0, 0], [100, 0, 0], [0, 100, 0], [0, 0, -100]]),
    "faces": [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
}
MESH = {"coordinates": STATIONS, "prisms": PRISMS, "origin": height([-50.0, -60])}
LAYER = {
    "topography": height(grid(HILL)),
    "reference": height(grid(HILL / 9)),
    "origin": height(9.0),
}
LIMITS = {"tolerance": Given(q.GRAVITY, 1e-4), "radius": length(9e3), "inner_radius": length(1.0)}
SURVEY = {
    "coordinates": ([5.0, 5.001, 5.002], 52.0, height([130.0, 131, 132])),
    "topography": height(grid(HILL, True)),
    "density_crust": rock(2600.0),
    "density_water": rock(1030.0),
    "water_level": height(110.0),
    "station_height": "free",
    **LIMITS,
    "tolerance": Given(q.GRAVITY, 0.01),
    "radius": length(1500.0),
}
ROOTS = {"compensation_depth": depth(25e3), "density_contrast": density(400.0)}
DEPTHS = np.linspace(0, 3000, 7)
LOG = {"depth": depth(DEPTHS), "density": density(-500 * np.exp(-DEPTHS / 1500))}
MATERIALS = {
    "grain_density": density(2700.0),
    "fluid_density": density(1030.0),
    "reference_density": density(2670.0),
}
BASIN = -500 - HILL

SOURCES = (*STATIONS[:2], height([100.0, 110, 120, 130]))
PLACEMENTS = [{"depth": depth(300.0), "block_size": length(50.0)}, {"points": SOURCES}]
READINGS = [1.0, 2, 3, 2]


def on_nodes_or_at_stations(**arguments):
    return [arguments | {"upward": height(grid(HILL + 300))}, arguments | {"coordinates": STATIONS}]


@functools.cache
def basin_gravity():
    return hp.terrain_cpfft(grid(BASIN), -400, upward=1).drop_vars("upward").values


def inversion(**arguments):
    return arguments | {
        "initial": height(grid(BASIN + 30)),
        "density": density(-400.0),
        "reference": height(-1.0),
        "origin": height(-1.0),
        "uncertainty": Given(q.GRAVITY, 0.1),
        "smoothness": 1.0,
        "max_iterations": 30,
    }


#: For each public callable, one or more clean calls that together use all its physical arguments.
CALLS = {
    "prism_gravity_polynomial": MESH
    | {
        "density": density([300.0, 200]),
        "density_easting": density([30.0, 20]),
        "density_northing": density([30.0, 20]),
        "field": "g_z",
        "tolerance": LIMITS["tolerance"],
    },
    "prism_magnetic_polynomial": MESH
    | MAGNETIC
    | {"magnetization": VECTOR, "tolerance": Given(q.MAGNETIC_FIELD, 0.01)},
    "prism_gravity_operator": MESH | {"degree": 1},
    "prism_magnetic_operator": MESH | MAGNETIC | {"degree": 1},
    "polygon_prism_gravity": POLYGON | {"density": density(300.0), "field": "g_z"},
    "polygon_prism_magnetic": POLYGON | MAGNETIC | {"magnetization": VECTOR},
    "profile_gravity": PROFILE | {"density": density(300.0)},
    "profile_magnetic": PROFILE
    | MAGNETIC
    | {"magnetization": VECTOR, "azimuth": Given(q.ANGLE, 70.0)},
    "tesseroid_gravity": {
        "coordinates": ([5.0, 5.1, 5.2], 52.0, Given(q.RADIUS, [6372e3, 6373e3, 6374e3])),
        "tesseroids": Given(q.RADIUS, [[4.0, 5, 51, 52, 6360e3, 6370e3]]),
        "density": density([300.0]),
        "field": "g_z",
        "origin": Given(q.RADIUS, 6371e3),
        "tolerance": Given(q.GRAVITY, 1e-4),
    },
    "polyhedron_gravity": POLYHEDRON | {"density": density(300.0), "field": "g_z"},
    "polyhedron_magnetic": POLYHEDRON | MAGNETIC | {"magnetization": VECTOR},
    "terrain_cpfft": on_nodes_or_at_stations(**LAYER, **LIMITS, density=density(grid(HILL + 2e3))),
    "terrain_magnetic_cpfft": on_nodes_or_at_stations(
        **LAYER,
        **LIMITS | {"tolerance": Given(q.MAGNETIC_FIELD, 0.01)},
        **MAGNETIC,
        magnetization=VECTOR,
    ),
    "layered_gravity": on_nodes_or_at_stations(
        boundaries=(height(grid(HILL)), height(grid(HILL / 9)), height(-2e4)),
        densities=(density(grid(HILL + 2e3)), density(2800.0)),
        origin=height(9.0),
        tolerance=LIMITS["tolerance"],
    ),
    "terrain_plan": [
        {"topography": LAYER["topography"], "density": density(2600.0)},
        {"topography": grid(HILL), "magnetization": VECTOR, **MAGNETIC},
    ],
    "terrain_operator": on_nodes_or_at_stations(
        **LAYER, density=density(grid(HILL + 2e3)), parameter="surface"
    ),
    "invert_interface": [
        inversion(
            data=Given(q.GRAVITY, lambda: grid(basin_gravity())),
            upward=height(1.0),
            constraints=(
                length([0.0, 500, 1000]),
                length([0.0, 0, 0]),
                height([-630.0, -635, -640]),
                length(5.0),
            ),
            bounds=(height(grid(BASIN - 900)), height(-10.0)),
        ),
        {
            "data": [-9.0, -9.1, -9.2, -9.0],
            "initial": grid(BASIN),
            "density": -400.0,
            "smoothness": 1e3,
            "coordinates": STATIONS,
        },
    ],
    "EquivalentSources": PLACEMENTS,
    "EquivalentMasses": PLACEMENTS,
    "EquivalentDipoles": [placement | MAIN_FIELD for placement in PLACEMENTS],
    # These data keep their own unit, so the other two classes stand for it in that argument.
    "EquivalentSources.fit": {"coordinates": STATIONS, "data": READINGS},
    "EquivalentMasses.fit": {"coordinates": STATIONS, "data": Given(q.GRAVITY, READINGS)},
    "EquivalentDipoles.fit": {"coordinates": STATIONS, "data": Given(q.MAGNETIC_FIELD, READINGS)},
    "topographic_effect": SURVEY,
    "terrain_correction": SURVEY | {"density_crust": rock(grid(HILL + 2e3, True))},
    "isostatic_effect": SURVEY | ROOTS,
    "residual_terrain_effect": SURVEY | {"reference": height(grid(HILL + 20, True))},
    "reduce_gravity": [
        SURVEY
        | ROOTS
        | {
            "gravity": Given(q.ABSOLUTE_GRAVITY, [981_200.0, 981_201, 981_202]),
            "geoid": Given(q.GEOID, grid(HILL / 4, True)),
            "isostasy": True,
            "heights": "sea-level",
        },
    ],
    "bullard_b": {"height": height([100.0, 200, 300]), "density": rock(2600.0)},
    "apparent_density": {
        "upward": height([0.0, -10, -20, -30]),
        "g_z": Given(q.GRAVITY, [0.0, 0.8, 1.7, 2.5]),
        "free_air_gradient": Given(q.GRADIENT, 0.3),
    },
    "PolynomialLaw": {"coefficients": Given(q.DENSITY, [-500.0])},
    "ExponentialLaw": {
        "surface_density": density(-500.0),
        "decay_length": length(1500.0),
        "deep_density": density(-50.0),
    },
    "HyperbolicLaw": {"surface_density": density(-500.0), "beta": length(1500.0)},
    "ParabolicLaw": {"surface_density": density(-500.0), "alpha": Given(q.DENSITY_GRADIENT, 0.1)},
    "CompactionLaw": {"surface_porosity": 0.4, "decay_length": length(1500.0), **MATERIALS},
    "LayeredLaw": {"interfaces": depth([200.0, 900]), "densities": density([-550.0, -350, -150])},
    "PiecewiseLinearLaw": {"depths": depth([0.0, 900]), "densities": density([-550.0, -350])},
    "PolynomialLaw.fit": LOG | {"degree": 2},
    "ExponentialLaw.fit": LOG | {"deep_density": density(-20.0)},
    "HyperbolicLaw.fit": LOG,
    "ParabolicLaw.fit": LOG,
    "CompactionLaw.fit": LOG | MATERIALS | {"density": density(2600 + LOG["density"].value)},
    "LayeredLaw.fit": LOG | {"interfaces": depth([700.0, 1800])},
    "PiecewiseLinearLaw.fit": LOG | {"knots": depth([0.0, 1200, 3000])},
    "polyprism.gravity": {
        "density": density(2600.0),
        "coordinates": STATIONS,
        "field": "g_z",
        "thickness_threshold": length(105.0),
    },
    "polyprism.magnetic": {
        "coordinates": STATIONS,
        "field": "b_u",
        "thickness_threshold": length(105.0),
    },
    "operator.matvec": {"x": density([300.0, 200])},
    "operator.dot": {"x": density([300.0, 200])},
    "operator.rmatvec": {"x": Given(q.GRAVITY, [1.0, 2, 3, 2])},
    "operator.T.dot": {"x": Given(q.GRAVITY, [1.0, 2, 3, 2])},
}
CALLS = {name: calls if isinstance(calls, list) else [calls] for name, calls in CALLS.items()}


def public_names():
    names = set(hp.__all__) - NO_PHYSICAL_ARGUMENT - RESULTS
    names |= {f"{name}.fit" for name in names if hasattr(getattr(hp, name), "fit")}
    return names | {f"polyprism.{name}" for name in vars(PolyprismAccessor) if name[0] != "_"}


def find(name):
    first, *rest = name.split(".")
    if first == "polyprism":
        axis = grid(HILL).easting.values
        names = "density", "magnetization_e", "magnetization_n", "magnetization_u"
        owner = hm.prism_layer((axis, axis), HILL, 0, dict.fromkeys(names, HILL)).polyprism
    elif first == "operator":
        owner = hp.prism_gravity_operator(unwrapped(STATIONS), PRISMS.value)
    elif first.startswith("Equivalent") and rest:
        angles = unwrapped(MAIN_FIELD) if first == "EquivalentDipoles" else {}
        owner = getattr(hp, first)(**angles, damping=1, depth=300)
    else:
        owner = getattr(hp, first)
    return functools.reduce(getattr, rest, owner)


def leaves(value, path=()):
    """Each `Given` within some arguments, with the path to it."""
    if isinstance(value, Given):
        yield path, value
    elif isinstance(value, dict | tuple):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(part, (*path, key))


def unwrapped(value, changes=None, path=()):
    """Arguments with plain values, of which ``changes`` disguises those at some paths."""
    if isinstance(value, Given):
        plain = value.value() if callable(value.value) else value.value
        return (changes or {}).get(path, lambda v: v)(plain)
    if isinstance(value, dict):
        return {key: unwrapped(part, changes, (*path, key)) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(unwrapped(part, changes, (*path, n)) for n, part in enumerate(value))
    return value


def numbers_in(result):
    if hasattr(result, "predict"):
        if not hasattr(result, "coefs_"):
            result.set_params(damping=1).fit(unwrapped(STATIONS), READINGS)
        return result.predict((0, 0, 500))
    if isinstance(result, LinearOperator):
        return result @ np.ones(result.shape[1])
    if isinstance(result, hp.InterfaceInversion):
        return result.surface.values
    if isinstance(result, hp.TerrainPlan):
        return list(result.error_bound.values())
    if isinstance(result, hp.LawFit):
        return numbers_in(result.law)
    if isinstance(result, hp.DensityLaw):
        return np.hstack(dataclasses.astuple(result))
    return np.asarray(result.drop(columns="flags") if isinstance(result, pd.DataFrame) else result)


def heard(name, arguments, changes=None):
    """The result, or None if the call is refused; and all that was said."""
    function, plain = find(name), unwrapped(arguments, changes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, said = numbers_in(function(**plain)), []
        except ValueError as error:
            result, said = None, [str(error)]
    return result, " ".join(
        said + [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
    )


def labelled(value, **attributes):
    return xr.DataArray(value).astype(float).assign_attrs(attributes)


def with_entry(value, entry):
    """A copy in which one entry is replaced: the middle of a grid, or a bottom, or the last."""
    changed = value.copy() if isinstance(value, xr.DataArray) else np.array(value, float)
    values = np.asarray(changed)
    values.flat[
        values.size // 2 if values.shape == (7, 7) else -2 if values.shape == (2, 6) else -1
    ] = entry
    return changed if values.ndim else float(entry)


def masked(value):
    """A mask, or for a grid the attribute that takes its place, over a plausible value."""
    hidden = with_entry(value, 77.7)
    if isinstance(hidden, xr.DataArray):
        return hidden.assign_attrs(_FillValue=77.7)
    return np.ma.masked_equal(hidden, 77.7)


OTHER_UNITS = {
    "m": ("ft", 0.3048),
    "kg/m³": ("g/cm3", 1e3),
    "A/m": ("mA/m", 1e-3),
    "mGal": ("um/s2", 0.1),
    "Eotvos": ("mGal/km", 10),
    "kg/m⁴": ("g/cm3/m", 1e3),
    "nT": ("pT", 1e-3),
    "degrees": ("rad", np.degrees(1)),
}
EVERY_ARGUMENT = [
    pytest.param(name, arguments, path, given, id=f"{name}-{'.'.join(map(str, path))}")
    for name, calls in CALLS.items()
    for n, arguments in enumerate(calls)
    for path, given in leaves(arguments)
    if not any(path in dict(leaves(earlier)) for earlier in calls[:n])
]
HEIGHTS = [case for case in EVERY_ARGUMENT if case.values[3].quantity is q.HEIGHT]


def same(result, clean):
    return result is not None and np.allclose(result, clean, 1e-6, 1e-9, equal_nan=True)


def is_refused_as_no_number(result, said, path):
    """An argument that takes one plain number may refuse all else, by its name."""
    return result is None and str(path[0]) in said and "number" in said


@pytest.mark.parametrize("name", sorted(public_names()))
def test_every_public_argument_is_listed(name):
    physical = {path[0] for arguments in CALLS[name] for path, _ in leaves(arguments)}
    physical |= {"data"} if name == "EquivalentSources.fit" else set()
    assert set(inspect.signature(find(name)).parameters) <= physical | NOT_PHYSICAL


@pytest.mark.parametrize("name", CALLS)
def test_clean_input_draws_no_warning(name):
    for arguments in CALLS[name]:
        result, said = heard(name, arguments)
        assert said == ""
        assert np.isfinite(result).all()


@pytest.mark.parametrize(("name", "arguments", "path", "given"), EVERY_ARGUMENT)
def test_a_masked_value_is_never_used(name, arguments, path, given):
    result, said = heard(name, arguments, {path: masked})
    if result is None:
        assert re.search("NaN|nan|masked|finite|no height", said) or is_refused_as_no_number(
            result, said, path
        )
    else:
        assert same(result, heard(name, arguments, {path: lambda v: with_entry(v, np.nan)})[0])


@pytest.mark.parametrize("marker", [-9999.0, -1e32])
@pytest.mark.parametrize(("name", "arguments", "path", "given"), EVERY_ARGUMENT)
def test_a_mark_for_no_data_is_named(name, arguments, path, given, marker):
    result, said = heard(name, arguments, {path: lambda v: with_entry(v, marker)})
    assert f"{marker:g}" in said
    assert result is None or "missing data" in said


@pytest.mark.parametrize(("name", "arguments", "path", "given"), EVERY_ARGUMENT)
def test_another_unit_is_converted(name, arguments, path, given):
    unit, size = OTHER_UNITS[given.quantity.unit]
    result, said = heard(
        name, arguments, {path: lambda v: labelled(xr.DataArray(v) / size, units=unit)}
    )
    assert same(result, heard(name, arguments)[0]) or is_refused_as_no_number(result, said, path), (
        said
    )


@pytest.mark.parametrize(("name", "arguments", "path", "given"), HEIGHTS)
def test_a_radius_for_a_height_is_named(name, arguments, path, given):
    said = heard(name, arguments, {path: lambda v: np.add(v, 6371e3)})[1]
    assert re.search("radi(us|i)", said.replace("within the radius", ""))


@pytest.mark.parametrize(("name", "arguments", "path", "given"), HEIGHTS)
def test_another_datum_is_converted_or_named(name, arguments, path, given):
    others = [p for p, leaf in leaves(arguments) if leaf.quantity is q.HEIGHT and p != path]
    changes = dict.fromkeys(others, lambda v: labelled(v, standard_name="surface_altitude"))
    geoid = unwrapped(arguments).get("geoid", 30.0)
    changes[path] = lambda v: labelled(
        np.add(v, geoid if isinstance(v, xr.DataArray) else 30.0),
        standard_name="height_above_reference_ellipsoid",
    )
    result, said = heard(name, arguments, changes)
    # One height by itself has nothing to disagree with, unless it must be above sea level.
    assert (
        "ellipsoid" in said
        or same(result, heard(name, arguments)[0])
        or (not others and name != "bullard_b")
    )
