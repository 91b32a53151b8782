"""
South Africa, from stations to a gridded Bouguer anomaly
========================================================

We reduce 14,000 ground stations with :func:`~harmonica_polyprism.reduce_gravity`, and grid the
anomaly at one height with :class:`~harmonica_polyprism.EquivalentSources`.

The stations are the Geological Survey of South Africa's, through NOAA, and the heights ETOPO1's.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyproj
import verde as vd

import harmonica_polyprism as hp

# %%
# We keep the stations on land. The DEM has cells of 6′, so it gives only the broad part of the
# terrain correction. The warnings count the stations in valleys and on shores that it misses.

table = np.loadtxt(hp.fetch_sample("south-africa-gravity.ast"))
latitude, longitude, height, gravity = table[table[:, 2] >= 0].T
dems = [
    hp.load_dem(hp.fetch_sample(name))
    for name in ("south-africa-topography.nc", "earth-topography-10arcmin.nc")
]
reduced = hp.reduce_gravity((longitude, latitude, height), gravity, dems, heights="sea-level")
anomaly = reduced.complete_bouguer_anomaly_mgal

# %%
# Equivalent sources need metres. Most stations are 5 to 10 km from the next, so the sources go
# 20 km down. Far from all stations the grid would only be a guess, and we mask it.

projection = pyproj.Proj(proj="merc", lat_ts=latitude.mean())
stations = (*projection(longitude, latitude), height)
sources = hp.EquivalentSources(damping=1, depth=20e3).fit(stations, anomaly)
print(f"The residual is {(anomaly - sources.predict(stations)).std():.1f} mGal")

region = vd.get_region((longitude, latitude))
grid = sources.grid(
    vd.grid_coordinates(region, spacing=0.04, extra_coords=3000),
    dims=("latitude", "longitude"),
    data_names="bouguer",
    projection=projection,
)
grid = vd.distance_mask((longitude, latitude), 30e3, grid=grid, projection=projection)

# %%
# The low over the interior is the root of the plateau. The highs near 25° S are the limbs of the
# Bushveld complex.

fig, axes = plt.subplots(1, 2, figsize=(10, 5), sharex=True, sharey=True, layout="constrained")
colours = {"vmin": -200, "vmax": 50}
dots = axes[0].scatter(longitude, latitude, 1, anomaly, **colours)
axes[1].pcolormesh(grid.longitude, grid.latitude, grid.bouguer, **colours)
for ax, title in zip(axes, ("At the stations", "Gridded at 3,000 m"), strict=True):
    ax.set(title=title, xlabel="Longitude (°)", aspect=1 / np.cos(np.radians(latitude.mean())))
axes[0].set_ylabel("Latitude (°)")
fig.colorbar(dots, ax=axes, label="Complete Bouguer anomaly (mGal)", shrink=0.8, extend="both")
plt.show()
