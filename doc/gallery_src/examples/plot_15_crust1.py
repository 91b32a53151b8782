"""
The Earth's crust from orbit
============================

CRUST1.0 (Laske, Masters, Ma and Pasyanos 2013) describes the crust in eight layers of 1° cells:
water, ice, three of sediments and three of crystalline rock. We compute its gravity and its
vertical gradient at 250 km, about the height of the GOCE satellite, and then its geoid. How much
does it matter how the sediments compact?
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import harmonica_polyprism as hp

# %%
# Each line of the two files is a cell, with the top of each layer in km and its density in g/cm³.
# The ninth layer is the mantle. We fill the model with it down to 80 km, below the deepest Moho.

axes = {"latitude": np.arange(89.5, -90, -1), "longitude": np.arange(-179.5, 180)}


def read(name):
    """One grid for each layer, in SI units."""
    table = 1000 * np.loadtxt(hp.fetch_sample(f"crust1/{name}"))
    return [xr.DataArray(column.reshape(180, 360), axes) for column in table.T]


boundaries, densities = [*read("crust1.bnds"), -80e3], read("crust1.rho")

# %%
# One call sums all nine layers. The shell's own attraction is nearly uniform, so we subtract the
# mean over the sphere.


def anomaly(field):
    """A field minus its mean, weighted by area."""
    return field - field.weighted(np.cos(np.radians(field.latitude))).mean()


fields = ["g_z", "g_zz"]
layered = anomaly(hp.layered_gravity(boundaries, densities, fields, upward=250e3))

# %%
# Now one compaction law replaces the three densities of the sediments. Its depth runs from the top
# of the first of them.

law = hp.CompactionLaw(surface_porosity=0.55, decay_length=2500)
with_law = [*densities[:2], law, law, law, *densities[5:]]
compacting = hp.layered_gravity(boundaries, with_law, fields, origin=boundaries[2], upward=250e3)
change = anomaly(compacting) - layered

# %%
# Bruns's formula, :math:`N = T / \gamma`, turns the anomalous potential at sea level into the
# height of the geoid. A tolerance of 1 J/kg is 0.1 m of it.

potential = hp.layered_gravity(boundaries, densities, "potential", upward=0, tolerance=1)
geoid = anomaly(potential) / 9.81

maps = {
    "$g_z$ at 250 km (mGal)": layered.g_z,
    "$g_{zz}$ at 250 km (Eötvös)": layered.g_zz,
    "Change in $g_z$ with compaction (mGal)": change.g_z,
    "Change in $g_{zz}$ with compaction (Eötvös)": change.g_zz,
    "Geoid (m)": geoid,
}
print(f"g_z: {layered.g_z.min():.0f} to {layered.g_z.max():.0f} mGal")
print(f"Compaction changes it by {change.g_z.min():.0f} to {change.g_z.max():+.0f} mGal")
print(f"Geoid: {geoid.min():.0f} to {geoid.max():.0f} m")

# %%
# The real geoid keeps within 107 m of the ellipsoid. The crust's is far larger, so the mantle's own
# variations in density must cancel most of it.

fig, panels = plt.subplot_mosaic("AABB;CCDD;.EE.", figsize=(11, 8), layout="compressed")
for ax, (title, values) in zip(panels.values(), maps.items(), strict=True):
    limit = float(abs(values).quantile(0.998))
    mesh = ax.pcolormesh(*reversed(axes.values()), values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.contour(*reversed(axes.values()), boundaries[1], [0], colors="k", linewidths=0.3)
    ax.set(title=title, aspect="equal", xlabel="Longitude", ylabel="Latitude")
    fig.colorbar(mesh, extend="both")
plt.show()
