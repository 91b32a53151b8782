"""
Raglan's magnetic survey, with SimPEG
=====================================

The nickel deposits of Raglan, in northern Quebec, lie in ultramafic rocks that are more magnetic
than their hosts. We invert a survey of the total-field anomaly there for susceptibility, with
SimPEG and :class:`~harmonica_polyprism.simpeg.MagneticSimulation`, and compare the result with an
inversion of 1997.

The data, their uncertainties, the mesh and the old model are the UBC Geophysical Inversion
Facility's, as distributed by the SimPEG project.
"""

import discretize
import matplotlib.pyplot as plt
import numpy as np
import simpeg
from simpeg import directives

import harmonica_polyprism as hp
from harmonica_polyprism.simpeg import MagneticSimulation

data = simpeg.utils.io_utils.read_mag3d_ubc(hp.fetch_sample("raglan/obs.mag"))
mesh = discretize.TensorMesh.read_UBC(str(hp.fetch_sample("raglan/mesh.msh")))
old = mesh.read_model_UBC(str(hp.fetch_sample("raglan/maginv3d.sus")))
print(f"{data.survey.nD:,} stations and {mesh.n_cells:,} cells")

# %%
# This is the only line that differs from a script for SimPEG alone.

simulation = MagneticSimulation(mesh, survey=data.survey, chiMap=simpeg.maps.IdentityMap(mesh))

# %%
# We seek a small and smooth model with no negative susceptibility, and lower the weight of the
# regularization until it fits the data as well as the old model does. Neither reaches the listed
# uncertainties, which would make χ² about 1 for each datum.

misfit = simpeg.data_misfit.L2DataMisfit(data, simulation)
regularization = simpeg.regularization.WeightedLeastSquares(mesh)
solver = simpeg.optimization.ProjectedGNCG(maxIter=30, lower=0, cg_maxiter=20, cg_rtol=1e-2)
problem = simpeg.inverse_problem.BaseInvProblem(misfit, regularization, solver, init_bfgs=False)
steps = [
    directives.UpdateSensitivityWeights(every_iteration=False),
    directives.BetaEstimate_ByEig(beta0_ratio=1, random_seed=0),
    directives.BetaSchedule(coolingFactor=2, coolingRate=1),
    directives.UpdatePreconditioner(),
    directives.TargetMisfit(chifact=misfit(old) / data.survey.nD),
]
new = simpeg.inversion.BaseInversion(problem, steps).run(np.full(mesh.n_cells, 1e-4))

# %%
# Both models put the most magnetic rock under the same highs. How deep it reaches depends on the
# regularization. The mesh has no padding, so its edge cells also stand for rock beyond it.

models = {"1997": old, "Here": new}
for name, model in models.items():
    print(f"{name}: χ² is {misfit(model) / data.survey.nD:.2f} for each datum")
print(f"The correlation of the two models is {np.corrcoef(old, new)[0, 1]:.2f}")

fig, axes = plt.subplots(3, 2, figsize=(9, 10), height_ratios=[4, 4, 1.3], layout="constrained")
x, y, z = mesh.nodes_x / 1000, mesh.nodes_y / 1000, mesh.nodes_z / 1000
easting, northing = data.survey.receiver_locations.T[:2] / 1000
LEVEL, ROW = 7, 12  # The slice and the section, counted from the bottom and the south.
anomalies = {"Observed": data.dobs, "Predicted": simulation.dpred(new)}
for ax, (name, values) in zip(axes[0], anomalies.items(), strict=True):
    dots = ax.scatter(easting, northing, 16, values, cmap="RdBu_r", vmin=-1500, vmax=1500)
    ax.set(title=f"{name} anomaly", xlim=x[[0, -1]], ylim=y[[0, -1]], aspect=1)
fig.colorbar(dots, ax=axes[0], label="nT", extend="both")
for (above, below), (name, model) in zip(axes[1:].T, models.items(), strict=True):
    cube = model.reshape(mesh.shape_cells[::-1])
    cells = above.pcolormesh(x, y, cube[LEVEL], vmin=0, vmax=0.2)
    above.axhline(mesh.cell_centers_y[ROW] / 1000, color="w", linestyle=":")
    above.set(title=f"{name}: {-mesh.cell_centers_z[LEVEL]:.0f} m down", aspect=1)
    below.pcolormesh(x, z, cube[:, ROW], vmin=0, vmax=0.2)
    below.set(title=f"{name}: along the dotted line", xlabel="Easting (km)", aspect=1)
for ax, label in zip(axes[:, 0], ["Northing", "Northing", "Height"], strict=True):
    ax.set_ylabel(f"{label} (km)")
fig.colorbar(cells, ax=axes[1:], label="Susceptibility (SI)", extend="max")
plt.show()
