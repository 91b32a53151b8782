"""Maps of fields over a DEM's nodes."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, Normalize
from matplotlib.figure import Figure

from ...inputs.crs import find_crs
from ...inputs.planets import Planet
from ...inputs.units import metres_per_unit

# More nodes than this along a side are finer than the picture's pixels.
_MOST_PIXELS = 1200
_PANEL_INCHES = 5.0
# Percent of the nodes left off each end of the colours: gradients spike at cliffs.
_CLIPPED = 0.5
# The strength of the hillshade: enough to show the relief without hiding the colours.
_SHADE = 0.35


def draw_grids(fields: xr.Dataset, topography: xr.DataArray) -> Figure:
    """Draw each field over the shaded relief, on `load_dem`'s coordinates. No display is needed."""
    stride = math.ceil(max(topography.shape) / _MOST_PIXELS)
    thinned = {d: slice(None, None, min(stride, n - 1)) for d, n in topography.sizes.items()}
    fields, topography = fields.isel(thinned).compute(), topography.isel(thinned).compute()
    north, east = (topography[dimension] for dimension in topography.dims)
    if north.name == "latitude":
        x, y, labels = east.values, north.values, ("longitude (°)", "latitude (°)")
        metres = Planet.read(None, find_crs(topography)).metres_per_degree
        aspect = 1 / math.cos(math.radians(y.mean()))
    else:
        kilometres = (metres_per_unit(north.attrs.get("units")) or 1) / 1000
        x, y = east.values * kilometres, north.values * kilometres
        labels, metres, aspect = ("easting (km)", "northing (km)"), 1000, 1
    dx, dy = x[1] - x[0], y[1] - y[0]
    extent = (x[0] - dx / 2, x[-1] + dx / 2, y[0] - dy / 2, y[-1] + dy / 2)
    # LightSource takes the first row for the northmost.
    light = LightSource(azdeg=315, altdeg=45).hillshade(
        topography.fillna(topography.mean()).values[::-1], dx=dx * metres / aspect, dy=dy * metres
    )

    columns = math.ceil(math.sqrt(len(fields)))
    rows = math.ceil(len(fields) / columns)
    tallness = float(np.clip(aspect * np.ptp(y) / np.ptp(x), 0.4, 1.6))
    size = (columns * (_PANEL_INCHES + 1.7), rows * (_PANEL_INCHES * tallness + 0.9))
    figure = Figure(figsize=size, dpi=150, layout="constrained")
    for number, field in enumerate(fields.values(), start=1):
        axes = figure.add_subplot(rows, columns, number)
        scale = _colour_bar(axes, field)
        image = scale.to_rgba(np.ma.masked_invalid(field.values[::-1]))
        image[..., :3] *= 1 - _SHADE * (1 - light[..., np.newaxis])
        axes.imshow(image, extent=extent, aspect=aspect)
        axes.set(xlabel=labels[0], ylabel=labels[1])
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=6)
        axes.set_title(f"{field.name}: {field.long_name}", loc="left", fontweight="bold")
    return figure


def _colour_bar(axes: Axes, field: xr.DataArray) -> ScalarMappable:
    """Colours that diverge from zero if the field has both signs."""
    values = field.values[np.isfinite(field.values)]
    low, high = np.percentile(values, [_CLIPPED, 100 - _CLIPPED]) if values.size else (0, 1)
    if low < 0 < high:
        largest = max(-low, high)
        scale = ScalarMappable(Normalize(-largest, largest), "RdBu_r")
    else:
        scale = ScalarMappable(Normalize(low, high), "viridis")
    bar = axes.inset_axes((1.025, 0, 0.035, 1))
    axes.figure.colorbar(scale, cax=bar, label=field.units, extend="both")
    return scale
