"""
The complete Bouguer anomaly of the Bushveld
============================================

We take real ground stations from observed gravity to a map. Boule gives normal gravity,
:func:`~harmonica_polyprism.topographic_effect` the attraction of the terrain, Harmonica the slab to
compare it with, and Verde the grid.

The stations are from the Geological Survey of South Africa, through NOAA NCEI, and the heights from
NOAA's ETOPO1. Both are in the public domain.
"""

import boule as bl
import harmonica as hm
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import verde as vd

import harmonica_polyprism as hp

# %%
# The file has no header. Its negative heights are depths of the sea floor under marine stations, so
# we keep those on land, over the Bushveld Complex.

region = (26, 30.5, -26.5, -23.5)
survey = pd.read_csv(
    hp.fetch_sample("south-africa-gravity.ast"),
    sep=r"\s+",
    names=["latitude", "longitude", "height", "gravity"],
)
survey = survey[vd.inside((survey.longitude, survey.latitude), region) & (survey.height > 0)]

# %%
# We load two DEMs: one at 1′ over the Bushveld, and one at 6′ that reaches beyond it. A station
# whose height is far from the DEM's is misplaced, or in relief that the DEM does not resolve. Its
# terrain effect would be a guess, so we drop it.

dems = [
    hp.load_dem(hp.fetch_sample("bushveld_topography.nc")),
    hp.load_dem(hp.fetch_sample("south-africa-topography.nc")),
]
ground = dems[0].interp(
    longitude=survey.longitude.to_xarray(), latitude=survey.latitude.to_xarray()
)
agrees = (survey.height - ground.to_numpy()).abs() < 200
survey = survey[agrees]
stations = (survey.longitude.to_numpy(), survey.latitude.to_numpy(), survey.height.to_numpy())
print(f"{agrees.sum()} stations kept, {(~agrees).sum()} dropped")

# %%
# The heights are above sea level, so removing normal gravity at those heights gives the free-air
# anomaly. Heights above the ellipsoid would give the gravity disturbance.

free_air = survey.gravity.to_numpy() - bl.WGS84.normal_gravity(stations)

# %%
# The terrain counts out to 166.7 km, on a sphere. Each place takes the finest grid that covers it.
# Cells of 1′ are almost 2 km wide and miss the relief next to a station: for a real reduction, put
# a finer DEM first in the list.

complete = free_air - hp.topographic_effect(stations, dems, density_crust=2670)

# %%
# The simple Bouguer anomaly takes the terrain as level ground at the station's height: a slab, bent
# into a spherical cap by Bullard B. What it misses is the terrain correction.

height = stations[2]
simple = free_air - hm.bouguer_correction(height, density_crust=2670) - hp.bullard_b(height)
correction = complete - simple
print(f"Complete Bouguer anomaly: {complete.min():.0f} to {complete.max():.0f} mGal")
print(f"Terrain correction: median {np.median(correction):.2f}, most {correction.max():.1f} mGal")

# %%
# Verde interpolates between the stations, and blanks the nodes that are far from any.

gridder = vd.Linear().fit(stations[:2], complete)
grid = gridder.grid(region, spacing=0.02, dims=("latitude", "longitude"), data_names="bouguer")
grid = vd.distance_mask(stations[:2], maxdist=0.2, grid=grid)

# %%
# The dense mafic rocks of the Complex's western, eastern and northern limbs stand out as highs. The
# anomaly is negative throughout because the plateau is isostatically compensated.

fig, axes = plt.subplot_mosaic(
    [["free air", "correction"], ["bouguer", "bouguer"]],
    figsize=(10, 9.3),
    height_ratios=[1, 2],
    layout="constrained",
)
limit = np.abs(free_air).max()
dots = axes["free air"].scatter(*stations[:2], 6, free_air, cmap="RdBu_r", vmin=-limit, vmax=limit)
fig.colorbar(dots, label="mGal")
axes["free air"].set_title("Free-air anomaly")

dots = axes["correction"].scatter(*stations[:2], 6, correction, cmap="magma_r", vmin=0, vmax=5)
fig.colorbar(dots, label="mGal", extend="both")
axes["correction"].set_title("Terrain correction")

mesh = axes["bouguer"].pcolormesh(grid.longitude, grid.latitude, grid.bouguer, cmap="viridis")
fig.colorbar(mesh, label="mGal")
axes["bouguer"].plot(*stations[:2], "k.", markersize=1)
axes["bouguer"].set_title("Complete Bouguer anomaly")

for ax in axes.values():
    ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)", xlim=region[:2], ylim=region[2:])
    ax.set_aspect(1 / np.cos(np.radians(survey.latitude.mean())))
plt.show()
