"""
Basin depth by Bott's iteration
===============================

Bott's (1960) method finds a basin's floor from its anomaly. Under each station, it adds the
thickness of the infinite slab that would explain the residual there, computes the anomaly again,
and repeats. It needs one forward model of the whole basin at each step, and
:func:`~harmonica_polyprism.terrain_cpfft` gives that for any layer between two surfaces.

The basin and its data are synthetic, so that we can check the answer.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import harmonica_polyprism as hp

# %%
# The layer's top is the ground, at height zero, and its ``reference`` is the basement. The
# sediments follow an exponential law (Cordell, 1973), which we take as known.

law = hp.ExponentialLaw(surface_density=-550, decay_length=3500)

axis = np.linspace(-30e3, 30e3, 61)
ground = xr.DataArray(np.zeros((axis.size, axis.size)), {"northing": axis, "easting": axis})


def forward(depth):
    """Gravity on the ground, in mGal, of sediments that reach down to this depth."""
    return hp.terrain_cpfft(ground, law, reference=-depth)


def trough(east, north, width, length):
    """A Gaussian hollow of unit depth."""
    across, along = (ground.easting - east) / width, (ground.northing - north) / length
    return np.exp(-(along**2) - across**2)


true_depth = 3000 * trough(-7e3, -4e3, 8e3, 12e3) + 1800 * trough(10e3, 8e3, 7e3, 7e3)

NOISE = 0.1  # mGal
observed = forward(true_depth) + np.random.default_rng(0).normal(0, NOISE, ground.shape)

# %%
# The slab is added at the floor, so it has the contrast of the law *at that depth*. We stop when
# the residual is down to the noise: further steps would only turn noise into relief.

SLAB = 2 * np.pi * 6.6743e-11 * 1e5  # mGal for each metre and each kg/m³

depth, residual = ground, observed
history = []
for step in range(1, 21):
    depth = (depth + residual / (SLAB * law(depth))).clip(min=0)
    residual = observed - forward(depth)
    history.append(depth)
    misfit = np.sqrt(np.mean(residual**2))
    print(f"Step {step}: rms residual {misfit:.3f} mGal, greatest depth {depth.max():.0f} m")
    if misfit < NOISE:
        break

error = depth - true_depth
print(f"True greatest depth: {true_depth.max():.0f} m")
print(f"Error in depth: rms {np.sqrt(np.mean(error**2)):.0f} m, largest {abs(error).max():.0f} m")

# %%
# The error is largest where the basin is deep: the floor is far from the stations there, and its
# contrast is weak. With real data, a wrong law or regional field would add to it.

fig, axes = plt.subplots(2, 2, figsize=(10, 8), layout="compressed")
km = axis / 1000
limit = abs(error).max().item()
maps = [
    (observed, "Synthetic data", "$g_z$ (mGal)", {"cmap": "Blues_r"}),
    (depth, "Recovered basement", "Depth (m)", {"cmap": "viridis_r"}),
    (error, "Recovered minus true", "Error (m)", {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}),
]
for ax, (grid, title, label, style) in zip(axes.flat, maps, strict=False):
    fig.colorbar(ax.pcolormesh(km, km, grid, **style), label=label)
    ax.set(title=title, xlabel="Easting (km)", ylabel="Northing (km)", aspect="equal")
axes[0, 1].axhline(0, color="black", linestyle=":")

ax = axes[1, 1]
ax.fill_between(km, true_depth.sel(northing=0), color="0.85", label="True basin")
for step in (1, 2, len(history)):
    ax.plot(km, history[step - 1].sel(northing=0), label=f"Step {step}")
ax.set(title="Along the dotted line", xlabel="Easting (km)", ylabel="Depth (m)")
ax.invert_yaxis()
ax.legend()
plt.show()
