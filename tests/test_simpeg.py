"""The simulations beside SimPEG's own."""

import importlib
import pickle
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import harmonica_polyprism as hp
from harmonica_polyprism.engines.tree import linear_map

simpeg = pytest.importorskip("simpeg")

import discretize  # noqa: E402
from simpeg import directives, maps  # noqa: E402
from simpeg.meta import MetaSimulation  # noqa: E402
from simpeg.potential_fields import gravity, magnetics  # noqa: E402

from harmonica_polyprism import simpeg as adapter  # noqa: E402
from harmonica_polyprism.simpeg import GravitySimulation, MagneticSimulation  # noqa: E402

RTOL = 1e-6
NORMS_RTOL = 0.0201  # The square of a column's norm, which is good to 1 %.
GRAVITY = ["gx", "gy", "gz", "gxx", "gyy", "gzz", "gxy", "gxz", "gyz", "guv"]
MAGNETIC = ["bx", "by", "bz", "tmi"]
MESH = discretize.TensorMesh([[(40, 8)], [(50, 7)], [(25, 3, -1.3), (25, 3)]], "CCN")
ACTIVE = MESH.cell_centers[:, 2] < -20 + 0.1 * MESH.cell_centers[:, 0]
COUNT = int(ACTIVE.sum())


def points(count, seed=0, reach=150):
    return np.random.default_rng(seed).uniform((-reach, -reach, 2), (reach, reach, 80), (count, 3))


def survey_of(*receivers):
    """A survey from pairs of stations and components."""
    if receivers[0][1][0].startswith("g"):
        return gravity.Survey(gravity.SourceField([gravity.Point(*each) for each in receivers]))
    receivers = [magnetics.Point(*each) for each in receivers]
    return magnetics.Survey(magnetics.UniformBackgroundField(receivers, 50_000, 55, -20))


def both(survey, mapping=None, mesh=MESH, active_cells=ACTIVE, **options):
    """Our simulation and SimPEG's, from the same arguments."""
    ours, theirs, name = (
        (GravitySimulation, gravity.Simulation3DIntegral, "rhoMap")
        if isinstance(survey, gravity.Survey)
        else (MagneticSimulation, magnetics.Simulation3DIntegral, "chiMap")
    )
    options |= {name: mapping or maps.IdentityMap(), "survey": survey, "active_cells": active_cells}
    options["sensitivity_dtype"] = np.float64
    return ours(mesh, rtol=RTOL, **options), theirs(mesh, **options)


def assert_close(ours, theirs):
    assert ours.shape == theirs.shape
    assert abs(ours - theirs).max() < RTOL * abs(theirs).max()


def compare(ours, theirs, size=COUNT, seed=1):
    rng = np.random.default_rng(seed)
    model, step = rng.normal(size=(2, size))
    assert_close(ours.dpred(model), expected := theirs.dpred(model))
    assert_close(ours.Jvec(model, step), theirs.Jvec(model, step))
    data = rng.normal(size=expected.size)
    assert_close(ours.Jtvec(model, data), theirs.Jtvec(model, data))
    for W in (None, sparse.diags(data), sparse.diags(data[::-1])):
        np.testing.assert_allclose(
            ours.getJtJdiag(model, W), theirs.getJtJdiag(model, W), NORMS_RTOL
        )


@pytest.mark.parametrize("component", GRAVITY + MAGNETIC)
def test_each_component_above_and_inside_the_cells(component):
    compare(*both(survey_of((np.vstack([points(8), -points(8, 1)]), [component]))))


@pytest.mark.parametrize(
    ("names", "options"), [(GRAVITY, {}), (MAGNETIC, {}), (MAGNETIC, {"model_type": "vector"})]
)
def test_several_receivers_and_a_nonlinear_map(names, options):
    receivers = (points(5), names[::-1]), (points(3, 1), names[2:4]), (points(5), names[:1])
    size = COUNT * (3 if options else 1)
    ours, theirs = both(survey_of(*receivers), maps.ExpMap(nP=size), **options)
    compare(ours, theirs, size)
    compare(ours, theirs, size, seed=2)
    assert_close(ours.G, theirs.G)
    assert_close(ours.getJ(ours.model), theirs.getJ(ours.model))
    compare(pickle.loads(pickle.dumps(ours)), theirs, size)


@pytest.mark.parametrize(("name", "options"), [("guv", {}), ("tmi", {"model_type": "vector"})])
def test_an_octree_without_a_stored_matrix(name, options, monkeypatch):
    monkeypatch.setattr(linear_map, "_MATRIX_BYTES", 0)
    mesh = discretize.TreeMesh([[(40, 64)], [(50, 64)], [(25, 64)]], "CCN", diagonal_balance=True)
    mesh.refine_box([[-600, -700, -120]], [[600, 700, 0]], [6])
    pair = both(survey_of((points(300, reach=900), [name])), None, mesh, None, **options)
    compare(*pair, mesh.n_cells * (3 if options else 1))


@pytest.mark.parametrize("kind", ["scalar", "vector"])
@pytest.mark.parametrize("storage", ["ram", "forward_only"])
def test_amplitude_data(kind, storage, monkeypatch):
    size = COUNT * (3 if kind == "vector" else 1)
    monkeypatch.setattr(adapter, "_BLOCK_ENTRIES", 12 * size)
    survey = survey_of((points(7), MAGNETIC[:3]), (points(3, 1), MAGNETIC[:3]))
    ours, theirs = both(survey, model_type=kind, is_amplitude_data=True)
    ours.store_sensitivities = storage
    for seed in (1, 2):
        model, step = np.random.default_rng(seed).normal(size=(2, size))
        W, data = sparse.diags(step[:10]), step[-10:]
        assert_close(ours.dpred(model), theirs.dpred(model))
        assert_close(ours.Jvec(model, step), theirs.Jvec(model, step))
        assert_close(ours.getJ(model) @ step, theirs.Jvec(model, step))
        assert_close(ours.Jtvec(model, data), theirs.Jtvec(model, data))
        assert_close(ours.getJtJdiag(model, W), theirs.getJtJdiag(model, W))
    with pytest.raises(ValueError, match="zero at 10 stations"):
        ours.Jvec(0 * model, step)


@pytest.mark.parametrize("names", [GRAVITY, MAGNETIC])
def test_a_station_between_two_cells_is_in_the_lower_one(names):
    stations = np.array([[40, 7, -60], [7, 25, -60], [7, 9, -50]])
    ours, theirs = (both(survey_of((stations - gap * np.eye(3), names))) for gap in (0, 1e-7))
    compare(ours[0], theirs[1])


@pytest.mark.parametrize("name", ["gzz", "bz"])
def test_a_station_on_the_ground_has_the_field_in_the_air(name):
    ours, theirs = (both(survey_of(([[7, 9, z]], [name])), active_cells=None) for z in (0, 1e-7))
    assert_close(ours[0].G, theirs[1].G)


def test_stations_on_edges_and_nodes():
    stations = [[7, 9, 5], [40, 25, 0], [40, 7, -50], [0, 25, -50]]
    compare(*both(survey_of((stations, GRAVITY[:3])), active_cells=None), MESH.n_cells)
    for name in ("gzz", "tmi"):
        ours, _ = both(survey_of((stations, [name])), active_cells=None)
        with pytest.raises(ValueError, match=rf"3 of 4 .* \(40.0, 25.0, 0.0\).* where {name} is"):
            ours.dpred(np.ones(MESH.n_cells))


def test_what_does_not_fit_is_a_linear_operator(monkeypatch):
    monkeypatch.setattr(adapter, "free_memory", lambda: 1000)
    ours, theirs = both(survey_of((points(5), ["gz", "guv"])), maps.ExpMap(nP=COUNT))
    model = np.linspace(-1, 1, COUNT)
    assert isinstance(ours.G, LinearOperator)
    J = ours.getJ(model)
    assert isinstance(J, LinearOperator)
    assert_close(J.T @ np.eye(10), theirs.getJ(model).T)


def test_changes_after_construction():
    ours, _ = both(survey := survey_of((points(5), ["tmi"])))
    ours.getJtJdiag(np.ones(COUNT))[:] = 0
    ours.getJ(ours.model)[:] = 0
    compare(ours, theirs := both(survey)[1])
    assert_close(ours.G, theirs.G)
    survey.source_field.receiver_list[0].locations[:, 2] += 10
    compare(ours, both(survey)[1])
    survey.source_field.inclination = 20
    compare(ours, both(survey)[1])
    ours.survey = survey = survey_of((points(6), ["bx", "tmi"]))
    ours.chiMap = maps.ExpMap()
    compare(ours, theirs := both(survey, ours.chiMap)[1])
    assert_close(ours.G, theirs.G)
    theirs = both(survey, ours.chiMap)[1]
    ours.M = theirs.M = np.tile([1e4, -2e4, 3e4], (COUNT, 1))
    compare(ours, theirs)
    with pytest.raises(ValueError, match="same finite vector"):
        ours.M = np.arange(3 * COUNT)


def test_a_property_without_a_map_and_a_survey_set_later():
    density = np.linspace(-1, 1, MESH.n_cells)
    ours = GravitySimulation(MESH, density, engine="choclo", n_processes=2, rtol=RTOL)
    with pytest.raises(AttributeError, match="no survey"):
        ours.dpred()
    ours.survey = survey_of((points(5), ["gz"]))
    expected = hp.prism_gravity_polynomial(points(5).T, MESH.cell_bounds, -1000 * density, "g_z")
    assert_close(ours.dpred(), expected)


@pytest.mark.filterwarnings("ignore:The MetaSimulation class is a work in progress")
def test_tiles_in_a_meta_simulation():
    tiles = zip(*(both(survey_of((points(4, seed), ["gz"]))) for seed in range(2)), strict=True)
    compare(*(MetaSimulation(list(each), [maps.ExpMap(nP=COUNT)] * 2) for each in tiles))


def test_a_joint_sparse_inversion_with_the_usual_directives():
    wires = maps.Wires(("density", COUNT), ("chi", COUNT))
    body = np.linalg.norm(MESH.cell_centers[ACTIVE] - (20, 0, -70), axis=1) < 60
    pairs = [
        both(survey_of((points(40), [name])), wire)
        for name, wire in (("gz", wires.density), ("tmi", wires.chi))
    ]
    true = np.r_[0.3 * body, 0.05 * body]
    data = [
        theirs.make_synthetic_data(true, 0.02, floor, add_noise=True, random_seed=0)
        for (_, theirs), floor in zip(pairs, (1e-3, 1), strict=True)
    ]
    models = []
    for simulations in zip(*pairs, strict=True):
        first, second = map(simpeg.data_misfit.L2DataMisfit, data, simulations)
        density, chi = (
            simpeg.regularization.Sparse(MESH, ACTIVE, mapping=wire, norms=[1, 2, 2, 2])
            for wire in (wires.density, wires.chi)
        )
        solver = simpeg.optimization.ProjectedGNCG(maxIter=12, cg_maxiter=20, cg_rtol=1e-3)
        problem = simpeg.inverse_problem.BaseInvProblem(first + second, density + chi, solver)
        steps = [
            directives.UpdateSensitivityWeights(),
            irls := directives.UpdateIRLS(cooling_factor=8, max_irls_iterations=3),
            directives.BetaEstimate_ByEig(1, random_seed=0),
            directives.UpdatePreconditioner(),
        ]
        models.append(simpeg.inversion.BaseInversion(problem, steps).run(np.full(2 * COUNT, 1e-4)))
        assert irls.metrics.irls_iteration_count > 0
    for wire in (wires.density, wires.chi):
        ours, theirs = (wire * model for model in models)
        assert np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs)


@pytest.mark.parametrize("storage", ["ram", "forward_only"])
@pytest.mark.parametrize("components", [["gz", "guv"], ["tmi", "bx"]])
def test_linear_operator(components, storage):
    ours, theirs = both(survey_of((points(3), components)), store_sensitivities=storage)
    ours.model = theirs.model = np.random.default_rng(0).normal(size=COUNT)
    assert_close(ours.linear_operator(), theirs.linear_operator())


def test_bad_input():
    with pytest.raises(TypeError, match="Pass active_cells instead"):
        GravitySimulation(MESH, ind_active=ACTIVE)
    with pytest.raises(ValueError, match="no component 'tmi_x'"):
        both(survey_of((points(2), ["tmi", "tmi_x"])))
    with pytest.raises(ValueError, match="must be 3D, received a 2D mesh"):
        GravitySimulation(discretize.TensorMesh([4, 4]))
    with pytest.raises(ValueError, match=r"Station 1 of receiver 0 is at \[0.0, nan, 1.0\]"):
        both(survey_of(([[0, 0, 1], [0, np.nan, 1]], ["gz"])))
    with pytest.raises(ValueError, match="must have bx, by and bz"):
        both(survey_of((points(3), ["tmi"])), is_amplitude_data=True)
    with pytest.raises(ValueError, match="rtol=0"):
        GravitySimulation(MESH, rtol=0)
    ours, _ = both(survey_of((points(2), ["gz"])))
    with pytest.raises(ValueError, match=f"Got 5 values of rho, but {COUNT} active cells"):
        ours.dpred(np.ones(5))
    ours.model = None
    with pytest.raises(ValueError, match="the model"):
        ours.dpred(np.full(COUNT, np.nan))


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "simpeg", None)
    monkeypatch.delitem(sys.modules, adapter.__name__)
    with pytest.raises(ImportError, match=r"harmonica-polyprism\[simpeg\]"):
        importlib.import_module(adapter.__name__)
