"""
An airborne survey, gridded and reduced to the pole
===================================================

One fit of :class:`~harmonica_polyprism.EquivalentDipoles` turns draped flight lines into a level
grid, continues it upward and reduces it to the pole.

The data are Geoscience Australia's survey of 1990 over the Osborne mine in Queensland, as prepared
by Fatiando a Terra.
"""

import matplotlib.pyplot as plt
import pandas as pd
import pyproj
import verde as vd

import harmonica_polyprism as hp

# %%
# We take 10 km × 10 km around the mine, to keep the example short, and project it to metres. We
# remove the regional level, which dipoles could fit only with huge moments at the edges.

survey = pd.read_csv(hp.fetch_sample("osborne-magnetic.csv.xz"))
survey = survey[survey.longitude.between(140.52, 140.62) & survey.latitude.between(-22.14, -22.05)]
east, north = pyproj.Proj("EPSG:32754")(survey.longitude.to_numpy(), survey.latitude.to_numpy())
stations = east, north, survey.height_orthometric_m
anomaly = survey.total_field_anomaly_nt - survey.total_field_anomaly_nt.median()

# %%
# The lines are 200 m apart. The blocks are half of that, and the sources lie two and a half times
# as deep. The main field here points about 53° upward and 7° east of north.

dipoles = hp.EquivalentDipoles(-53, 7, depth=500, block_size=100, damping=1)
dipoles.fit(stations, anomaly)
residual = anomaly - dipoles.predict(stations)
print(f"{len(survey):,} data, {dipoles.coefs_.size:,} dipoles, residual {residual.std():.0f} nT")

# %%
# A grid may have several fields. Each variable is named after its own.

level, high = (
    dipoles.grid(
        vd.grid_coordinates(dipoles.region_, spacing=50, extra_coords=height),
        field=["total_field_anomaly", "reduced_to_pole"],
    )
    for height in (400, 1000)
)

# %%
# In the southern hemisphere an induced anomaly has its high to the north of the body and a low to
# the south. The reduction moves the high over the body and removes the low, as far as the rocks
# are magnetised along the main field.

fig, axes = plt.subplots(2, 2, figsize=(9, 8), sharex=True, sharey=True, layout="constrained")
colours = {"cmap": "RdBu_r", "vmin": -1200, "vmax": 1200}
dots = axes[0, 0].scatter(east / 1e3, north / 1e3, 0.5, anomaly, **colours)
axes[0, 0].set(title="Flight lines", aspect="equal")
panels = {
    "Gridded at 400 m": level.total_field_anomaly,
    "Continued to 1,000 m": high.total_field_anomaly,
    "Reduced to the pole, at 400 m": level.reduced_to_pole,
}
for ax, (title, grid) in zip(axes.flat[1:], panels.items(), strict=True):
    ax.pcolormesh(grid.easting / 1e3, grid.northing / 1e3, grid, **colours)
    ax.set(title=title, aspect="equal")
fig.colorbar(dots, ax=axes, label="nT", shrink=0.6, extend="both")
fig.supxlabel("Easting (km)")
fig.supylabel("Northing (km)")
plt.show()
