"""The operators beside SimPEG's integral simulations, on an octree."""

import harmonica as hm
import numpy as np
import pytest

import harmonica_polyprism as hp

simpeg = pytest.importorskip("simpeg")
discretize = pytest.importorskip("discretize")

from simpeg.potential_fields import gravity, magnetics  # noqa: E402

RTOL = 1e-6
# SimPEG's z points up, so each z in a name changes the sign.
GRAVITY = {
    "gx": ("g_e", 1),
    "gy": ("g_n", 1),
    "gz": ("g_z", -1),
    "gxy": ("g_en", 1),
    "gxz": ("g_ez", -1),
    "gzz": ("g_zz", 1),
}
MAGNETIC = {"bx": "b_e", "by": "b_n", "bz": "b_u", "tmi": "total_field_anomaly"}
MAIN_FIELD, ANGLES = 50_000.0, {"inclination": 55.0, "declination": -20.0}


@pytest.fixture(scope="module")
def mesh():
    mesh = discretize.TreeMesh([[(40, 64)], [(50, 64)], [(25, 64)]], "CCN", diagonal_balance=True)
    mesh.refine_box([[-600, -700, -120]], [[600, 700, 0]], [6])
    return mesh


@pytest.fixture(scope="module")
def stations(mesh):
    points = np.random.default_rng(0).uniform((-900, -900, 2), (900, 900, 80), (400, 3))
    assert mesh.n_cells * len(points) > 2**21  # With fewer pairs the tree is not used.
    return points


def compare(operator, simulation, factors, order):
    """SimPEG's rows go by station, and its k-th column is our ``order[k]``-th."""
    rng = np.random.default_rng(1)
    model, data = rng.normal(size=operator.shape[1]), rng.normal(size=operator.shape[0])
    factors = np.array(factors)[:, None]
    ours = factors * (operator @ model).reshape(len(factors), -1)
    theirs = simulation.dpred(model[order]).reshape(-1, len(factors)).T
    assert (abs(ours - theirs).max(axis=1) < RTOL * abs(theirs).max(axis=1)).all()
    data = data.reshape(ours.shape)
    ours = (operator.T @ (factors * data).ravel())[order]
    theirs = simulation.Jtvec(model[order], data.T.ravel())
    assert abs(ours - theirs).max() < RTOL * abs(theirs).max()


def test_gravity(mesh, stations):
    receivers = gravity.Point(stations, components=list(GRAVITY))
    simulation = gravity.Simulation3DIntegral(
        mesh,
        survey=gravity.Survey(gravity.SourceField([receivers])),
        rhoMap=simpeg.maps.IdentityMap(mesh),
        engine="choclo",
        sensitivity_dtype=np.float64,
    )
    fields, signs = zip(*GRAVITY.values(), strict=True)
    operator = hp.prism_gravity_operator(stations.T, mesh.cell_bounds, fields, rtol=RTOL)
    # Its densities are in g/cm³.
    compare(operator, simulation, 1000 * np.array(signs), np.arange(mesh.n_cells))


@pytest.mark.parametrize("kind", ["scalar", "vector"])
def test_magnetics(mesh, stations, kind):
    receivers = magnetics.Point(stations, components=list(MAGNETIC))
    source = magnetics.UniformBackgroundField([receivers], amplitude=MAIN_FIELD, **ANGLES)
    direction = hm.magnetic_angles_to_vec(1, **ANGLES) if kind == "scalar" else None
    operator = hp.prism_magnetic_operator(
        stations.T,
        mesh.cell_bounds,
        list(MAGNETIC.values()),
        direction=direction,
        rtol=RTOL,
        **ANGLES,
    )
    simulation = magnetics.Simulation3DIntegral(
        mesh,
        survey=magnetics.Survey(source),
        chiMap=simpeg.maps.IdentityMap(nP=operator.shape[1]),
        model_type=kind,
        engine="choclo",
        sensitivity_dtype=np.float64,
    )
    # Its model is susceptibility, M = χ·B/μ0, and a vector model lists all east components first.
    order = np.arange(operator.shape[1]).reshape(mesh.n_cells, -1).T.ravel()
    compare(operator, simulation, [MAIN_FIELD * 1e-9 / (4e-7 * np.pi)] * len(MAGNETIC), order)
