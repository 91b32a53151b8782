"""The picture that the demo writes."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LightSource, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

_KM = 1000.0
_INK = "#22303c"
_ACCENT = "#d1495b"


def draw_demo(results: xr.Dataset) -> Figure:
    """Draw the demo's dataset: the terrain above, the basin below. No display is needed."""
    layout = ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.12, hspace=0)
    figure = Figure(figsize=(12, 10.6), dpi=130, layout=layout)
    axes = figure.subplot_mosaic(
        [["dem", "terrain"], ["profile", "basin"], ["section", "basin"]], height_ratios=[2.3, 1, 1]
    )
    # The ends of this colour map are sea and snow, and Tennessee has neither.
    land = ListedColormap(colormaps["gist_earth"](np.linspace(0.35, 0.97, 256)))
    _relief_map(axes["dem"], results.topography, results.topography, land, "height (m)")
    _relief_map(
        axes["terrain"], results.terrain_g_z, results.topography, colormaps["magma"], "$g_z$ (mGal)"
    )
    _profile(axes["profile"], results)
    _section(axes["section"], results)
    _basin_map(axes["basin"], results)
    axes["profile"].sharex(axes["section"])
    titles = {
        "dem": "Jacksboro fault, Tennessee",
        "terrain": f"Its attraction at {results.terrain_g_z.size:,} ground stations",
        "profile": "A basin of compacting sediments",
        "basin": "Its anomaly, with depth to basement",
    }
    for name, title in titles.items():
        axes[name].set_title(title, loc="left", fontweight="bold", color=_INK)
    return figure


def _relief_map(
    axes: Axes, grid: xr.DataArray, topography: xr.DataArray, colours: Colormap, label: str
) -> None:
    """Colour a grid, lit from the north-west as if draped on the topography."""
    easting, northing = grid.easting.values, grid.northing.values
    scale = ScalarMappable(Normalize(float(grid.min()), float(grid.max())), colours)
    # LightSource takes the first row for the northmost.
    image = LightSource(azdeg=315, altdeg=45).shade_rgb(
        scale.to_rgba(grid.values[::-1])[..., :3],
        topography.values[::-1],
        blend_mode="soft",
        dx=easting[1] - easting[0],
        dy=northing[1] - northing[0],
    )
    west, east, south, north = np.concatenate([easting[[0, -1]], northing[[0, -1]]]) / _KM
    axes.imshow(image, extent=(west, east, south, north))
    axes.set(xlabel="easting (km)", ylabel="northing (km)")
    _colour_bar(axes, scale, label)


def _basin_map(axes: Axes, results: xr.Dataset) -> None:
    easting, northing = results.basin_easting / _KM, results.basin_northing / _KM
    anomaly = axes.contourf(easting, northing, results.basin_g_z, levels=16, cmap="YlGnBu_r")
    depth = axes.contour(
        easting, northing, results.basin_depth / _KM, range(1, 6), colors="white", linewidths=0.8
    )
    axes.clabel(depth, fmt="%d km", fontsize=8)
    line = results.profile_sliced_g_z.attrs["northing"] / _KM
    axes.axhline(line, color=_ACCENT, linewidth=1, linestyle="--")
    axes.annotate("profile", (0.7, line + 0.5), color=_ACCENT, fontsize=9)
    axes.set(xlabel="easting (km)", ylabel="northing (km)", aspect="equal")
    _colour_bar(axes, anomaly, "$g_z$ (mGal)")


def _profile(axes: Axes, results: xr.Dataset) -> None:
    easting = results.basin_easting / _KM
    sliced, uniform = results.profile_sliced_g_z, results.profile_uniform_g_z
    ours = results.basin_g_z.sel(basin_northing=sliced.attrs["northing"])
    axes.plot(easting, ours, color=_INK, label="density cubic in depth")
    axes.plot(easting, sliced, "o", color=_ACCENT, markersize=3.5, label=sliced.long_name)
    axes.plot(easting, uniform, ":", color="grey", label=uniform.long_name)
    axes.legend(frameon=False, fontsize=8, loc="upper center")
    axes.set(ylabel="$g_z$ (mGal)")
    axes.tick_params(labelbottom=False)
    axes.spines[["top", "right"]].set_visible(False)


def _section(axes: Axes, results: xr.Dataset) -> None:
    easting, depth = results.basin_easting.values / _KM, results.depth.values / _KM
    floor = results.basin_depth.sel(basin_northing=results.profile_sliced_g_z.northing) / _KM
    density = results.basin_density.broadcast_like(floor).transpose("depth", ...)
    sediments = axes.pcolormesh(easting, depth, density, cmap="YlOrBr", shading="gouraud")
    bottom = 1.1 * depth[-1]
    axes.fill_between(easting, floor, bottom, step="mid", facecolor="#dde1e5", edgecolor=_INK)
    axes.annotate("basement", (0.97, 0.08), xycoords="axes fraction", ha="right", color=_INK)
    axes.set(xlabel="easting (km)", ylabel="depth (km)", xlim=easting[[0, -1]], ylim=(bottom, 0))
    _colour_bar(axes, sediments, "density contrast (kg/m³)")


def _colour_bar(axes: Axes, scale: ScalarMappable, label: str) -> None:
    """Put a colour bar beside the axes, exactly as tall as they are."""
    axes.figure.colorbar(scale, cax=axes.inset_axes((1.025, 0, 0.035, 1)), label=label)
