"""
Why residual terrain needs a harmonic correction
================================================

A global gravity model knows the smooth part of the terrain. Geodesists add the rest as *residual
terrain*: extra rock where the ground is above a smooth reference, and missing rock where it is
below.

A station in a valley then lies *under* that missing rock. But the global model is a harmonic
function, continued down to the station as if all mass lay below it. The two do not add up to what a
gravimeter reads, unless the residual field is continued down in the same way (Forsberg 1984).
"""

# %%
# Ridges on a plateau
# -------------------
# The reference is the plateau's mean height. The global model's part is then just a slab: as a
# harmonic function, it has the same value at every height, also in the valleys.
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import harmonica_polyprism as hp

axis, mean = np.arange(-60e3, 60001, 200), 1000.0
profile = mean + 400 * np.cos(2 * np.pi * axis / 12e3)
dem = xr.DataArray(np.tile(profile, (axis.size, 1)), {"northing": axis, "easting": axis})
shown = abs(axis) <= 9e3
stations, flat = (axis[shown], 0, profile[shown]), {"radius": 50e3, "curvature": False}

measured = hp.topographic_effect(stations, dem, **flat)
smooth = hp.topographic_effect((0, 0, mean), xr.full_like(dem, mean), **flat)
restored = {
    label: smooth + hp.residual_terrain_effect(stations, dem, mean, harmonic_correction=on, **flat)
    for label, on in (("without the correction", False), ("with it", True))
}
for label, values in restored.items():
    print(f"Largest misfit {label}: {abs(values - measured).max():.1f} mGal")

# %%
km, ground = axis[shown] / 1e3, profile[shown]
fig, (above, below) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
above.plot(km, measured, color="0.8", linewidth=6, label="the real ground")
for (label, values), style in zip(restored.items(), ("C3--", "C0"), strict=True):
    above.plot(km, values, style, label=f"slab + residual terrain, {label}")
above.set(ylabel="$g_z$ on the ground (mGal)", ylim=(30, 165))
above.legend(loc="lower center", fontsize="small", ncols=3)
below.fill_between(km, np.minimum(ground, mean), color="tan")
below.fill_between(km, mean, np.maximum(ground, mean), fc="sienna", label="extra rock")
below.fill_between(km, np.minimum(ground, mean), mean, fc="lightblue", label="missing rock")
below.axhline(mean, color="k", linestyle="--", linewidth=1, label="reference")
below.set(xlabel="Distance (km)", ylabel="Height (m)", xlim=(-9, 9), ylim=(0, 1500))
below.legend(loc="lower center", ncols=3)
plt.show()

# %%
# Without the correction, gravity *rises* into each valley: the missing rock overhead fails to pull
# upwards, which counts as a pull downwards. The correction moves a slab of that rock, as thick as
# the station is deep, from above the station to below it. That turns +2πGρd into −2πGρd, a change
# of −4πGρd, or 0.22 mGal for each metre. What remains comes from the rim of our 50 km disc.
#
# Only residual mass counts. For a station in a tunnel, *d* is the thickness of the missing rock
# above it, minus that of any extra rock above it. Where the ground is the reference, it is zero.
