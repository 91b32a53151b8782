"""
The binomial series, ALS and Fourier on steep ground
====================================================

To sum terrain by FFT, the kernel must be :ref:`separated <decomposition>` into products. The
classical binomial series is very accurate on gentle slopes, but diverges wherever a station sees
ground more than 45° above or below it, and more terms then make it worse. A fit has no limit of
slope, whether by alternating least squares (ALS; Wu and Chen, 2023) or by this package's default,
the Fourier decomposition. We compare the three on Everest. ALS needs the extra ``als``.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm

import harmonica_polyprism as hp

# %%
# We take the ground around the summit (NASA SRTM, with voids probably filled by J. de Ferranti),
# and turn degrees into metres, since the two older methods need a flat grid. The reference is the
# sum of every column as an exact prism, at every second node.
dem = hp.load_dem(hp.fetch_sample("N27E086.hgt"), region=(86.88, 86.965, 27.915, 28.0))
longitude, latitude = np.radians(dem.longitude.values), np.radians(dem.latitude.values)
northing = 6371e3 * (latitude - latitude[0])
easting = 6371e3 * np.cos(latitude.mean()) * (longitude - longitude[0])
everest = xr.DataArray(dem.values.astype(float), {"northing": northing, "easting": easting})
density = 2670.0

x, y = np.meshgrid(easting, northing)
dx, dy = easting[1] / 2, northing[1] / 2
prisms = np.stack([x - dx, x + dx, y - dy, y + dy, 0 * x, everest], axis=-1).reshape(-1, 6)
some = everest[::2, ::2]
stations = x[::2, ::2], y[::2, ::2], some.values
exact = some.copy(data=hp.prism_gravity_polynomial(stations, prisms, density, "g_z"))

print(f"{everest.shape} cells; g_z from {exact.min():.0f} to {exact.max():.0f} mGal\n")
print(f"{'':<9}{'rank':>5}{'direct to (m)':>15}{'median error':>14}{'largest (mGal)':>16}")
errors = {}
for name in ("binomial", "als", "fourier"):
    plan = hp.terrain_plan(everest, density, decomposition=name)
    g_z = hp.terrain_cpfft(everest, density, decomposition=name)
    errors[name] = error = abs(g_z - exact)  # on the nodes that both have
    print(
        f"{name:<9}{plan.rank:>5}{plan.inner_radius:>15.0f}"
        f"{error.median():>14.2g}{error.max():>16.2g}"
    )

fig, axes = plt.subplots(2, 2, figsize=(9, 8), sharex=True, sharey=True, layout="constrained")
image = axes[0, 0].pcolormesh(easting / 1e3, northing / 1e3, everest, cmap="cividis")
fig.colorbar(image, ax=axes[0, 0], label="height (m)")
axes[0, 0].set_title("Everest and Lhotse")
titles = "Binomial series", "ALS", "Fourier"
for ax, title, error in zip(axes.flat[1:], titles, errors.values(), strict=True):
    image = ax.pcolormesh(
        stations[0] / 1e3, stations[1] / 1e3, error, cmap="magma_r", norm=LogNorm(1e-4, 1e4)
    )
    fig.colorbar(image, ax=ax, label="error in $g_z$ (mGal)", extend="both")
    ax.set_title(title)
for ax in axes.flat:
    ax.set(xlabel="easting (km)", ylabel="northing (km)", aspect="equal")
    ax.label_outer()
plt.show()

# %%
# The three maps of error share one scale. Along the steep faces the series' error is larger than
# the field itself, while both fits stay far below 0.1 mGal. The settings differ, as the
# table shows: the series keeps the small inner zone of its classical use, ALS has the widest, and
# the Fourier decomposition takes as many terms as ``tolerance`` needs.
