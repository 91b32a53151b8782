"""Find the floor of a basin, with its error, from a gravity anomaly and a DEM."""

import argparse
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...density.smooth_laws import ExponentialLaw, HyperbolicLaw, ParabolicLaw
from ...inputs.quantities import LIGHTEST
from ...inversion.interface import InterfaceInversion, invert_interface
from ...io.dem import expand_paths
from ...io.output import write_whole
from ...io.rasters.writing import grid_writer
from ...messages import warn
from ...numerics.arrays import Array
from ..arguments import check_outputs
from .ground import average_ground, max_thickness, outline_dem
from .options import configure
from .readings import Anomaly, read_anomaly, read_wells

__all__ = ["configure", "run"]

_LAWS = {"exponential": ExponentialLaw, "hyperbolic": HyperbolicLaw, "parabolic": ParabolicLaw}
_LIGHTEST_ROCK = 1500.0  # kg/m³: a contrast above this is more likely the density of the fill
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".xlsx")
# The options that are keywords of `invert_interface` as they stand.
_KEYWORDS = (
    *("uncertainty", "smoothness", "regional", "station_height", "samples"),
    *("density_uncertainty", "max_iterations"),
)
# The library's messages, in the words of the command.
_REWORDED = {
    'station_height="dem"': "--station-height dem",
    'use "free"': "give --station-height free",
    "max_iterations": "--max-iterations",
    "density_uncertainty=": "--density-uncertainty ",
    "samples=": "--samples ",
    "Give an uncertainty": "Give --uncertainty",
    "the density, the reference and": "the density and",
    "the density and the reference": "and the density",
    "Widen the grid of the initial surface, or move the reference nearer to the interface.": (
        "Widen --region."
    ),
    "the reference": "the ground",
    "the initial surface": "the grid",
    "constraints": "wells",
}


def run(arguments: argparse.Namespace) -> int:
    """Run the command and return its exit status."""
    density = _density(arguments)
    _check_flags(arguments)
    arguments.dem = expand_paths(arguments.dem)
    outputs = _outputs(arguments)
    with ExitStack() as stack:
        grid_draft, table_draft, map_draft = (stack.enter_context(write_whole(p)) for p in outputs)
        dem = outline_dem(arguments)
        anomaly = read_anomaly(dem, arguments)
        ground, spacing = average_ground(dem, anomaly, arguments)
        wells = read_wells(dem, ground, arguments) if arguments.wells else None
        print(anomaly.describe())
        print(f"Grid: {ground.shape[0]:,} × {ground.shape[1]:,} cells of {spacing:g} m", flush=True)
        result = _invert(anomaly, ground, density, wells, arguments)
        grids = _grids(result, ground, density, arguments)
        grid_writer(arguments.output)(grids, grid_draft)
        anomaly.write_residuals(result, table_draft)
        from ...io.plots.basin_map import draw_basin  # Matplotlib is slow to import.

        places, values = anomaly.places[:2, anomaly.used], anomaly.values[anomaly.used]
        figure = draw_basin(grids, places, values - result.regional, result.residual, wells)
        figure.savefig(map_draft, bbox_inches="tight")
    if arguments.density_contrast > 0 and arguments.regional is not None:
        _warn_of_inverted_basin(grids.thickness, places)
    _summarize(result, grids, places, wells is not None)
    print(f"Wrote {outputs[0]}, {outputs[1]} and {outputs[2]}")
    return 0


def _density(arguments: argparse.Namespace) -> Any:
    contrast = arguments.density_contrast
    advice = "It is the density of the fill minus that of the basement, in kg/m³, such as -400."
    if abs(contrast) < LIGHTEST:
        raise ValueError(f"Got --density-contrast {contrast:g}, which is too small. {advice}")
    if contrast > _LIGHTEST_ROCK:
        warn(
            f"--density-contrast {contrast:g} looks like a density, but is used as given. {advice}"
        )
    laws = [name for name in _LAWS if getattr(arguments, name) is not None]
    if len(laws) > 1:
        raise ValueError(f"Got both --{laws[0]} and --{laws[1]}. Give one law.")
    return _LAWS[laws[0]](contrast, getattr(arguments, laws[0])) if laws else contrast


def _check_flags(arguments: argparse.Namespace) -> None:
    least, most = arguments.min_thickness, arguments.max_thickness
    most = np.inf if isinstance(most, Path) else most
    if not 0 <= least < most:
        raise ValueError(
            f"Got --min-thickness {least:g} and --max-thickness {most:g}. The first must be zero "
            "or more, and less than the second."
        )
    if arguments.samples < 0 or arguments.samples == 1:
        raise ValueError(f"Got --samples {arguments.samples}. Give 2 or more, or 0 for no error.")
    for name in ("well_depth_column", "well_height_column", "well_uncertainty"):
        if getattr(arguments, name) is not None and not arguments.wells:
            raise ValueError(f"--{name.replace('_', '-')} counts only with --wells. Add that.")
    if arguments.height is not None and arguments.station_height == "dem":
        raise ValueError("Got both --height and --station-height dem. Give one of them.")
    if arguments.station_height is None:
        arguments.station_height = "dem" if arguments.height is None else "free"


def _outputs(arguments: argparse.Namespace) -> list[Path]:
    """The grids, the residuals and the figure."""
    grids = arguments.output
    if grids.suffix.lower() not in (".nc", ".tif", ".tiff"):
        raise ValueError(f"Cannot write grids as {grids}. End the name in .nc or .tif.")
    table = arguments.residuals or grids.with_name(f"{grids.stem}-residuals.csv")
    if table.suffix.lower() not in _TABLE_SUFFIXES:
        raise ValueError(f"Cannot write a table as {table}. End its name in .csv, .txt or .xlsx.")
    picture = arguments.map or grids.with_suffix(".png")
    inputs = [arguments.anomaly, *arguments.dem, arguments.wells, arguments.max_thickness]
    inputs = [path for path in inputs if isinstance(path, Path)]
    check_outputs(grids, None, inputs)
    return [grids, *check_outputs(table, picture, inputs)]


def _reworded(message: object) -> str:
    text = str(message)
    for theirs, ours in _REWORDED.items():
        text = text.replace(theirs, ours)
    return text


def _cells_at(grids: Any, east: Array, north: Array) -> Any:
    """The values of a grid, or of several, in the cell of each place."""
    names = ("longitude", "latitude") if "latitude" in grids.dims else ("easting", "northing")
    places = dict(zip(names, map(xr.DataArray, (east, north)), strict=True))
    return grids.sel(places, method="nearest")


def _invert(
    anomaly: Anomaly, ground: xr.DataArray, density: Any, wells: Any, arguments: argparse.Namespace
) -> InterfaceInversion:
    top = ground.fillna(ground.mean())  # Voids are NaN in the first guess, so they hold no fill.
    least, most = arguments.min_thickness, max_thickness(ground, arguments)
    east, north, height = anomaly.places[:, anomaly.used]
    if np.isnan(height).all():  # The nodes of a grid, with no --height.
        height = _cells_at(top, east, north).values
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = invert_interface(
                anomaly.values[anomaly.used],
                ground - np.clip(arguments.initial_thickness, least, most),
                density,
                reference=top,
                origin=top,
                coordinates=(east, north, height),
                constraints=wells,
                planet=arguments.planet,
                bounds=(top - np.where(np.isinf(most), np.nan, most), top - least),
                progressbar=sys.stderr.isatty(),
                **{name: getattr(arguments, name) for name in _KEYWORDS},
            )
        except ValueError as error:
            raise ValueError(_reworded(error)) from error
    for warning in caught:
        category = UserWarning if isinstance(warning.message, UserWarning) else warning.category
        warnings.warn(_reworded(warning.message), category, stacklevel=1)
    return result


def _grids(
    result: InterfaceInversion, ground: xr.DataArray, density: Any, arguments: argparse.Namespace
) -> xr.Dataset:
    """The results, with the settings that made them as attributes."""
    datum = "the ellipsoid" if "ellipsoid" in ground.attrs.get("standard_name", "") else "sea level"
    height = result.surface.values
    layers = {
        "thickness": (
            ground.values - height,
            "thickness of the fill, from the ground to the floor",
        ),
        "depth": (-height, f"depth of the floor below {datum}"),
        "height": (height, f"height of the floor above {datum}"),
        "ground": (ground.values, f"mean height of the ground above {datum}"),
    }
    if result.error is not None:
        layers["error"] = result.error.values, "standard deviation of thickness, depth and height"
    grids = xr.Dataset(coords=ground.coords)
    for name, (values, meaning) in layers.items():
        grids[name] = ground.dims, values, {"long_name": meaning, "units": "m"}
    settings = {name: getattr(arguments, name) for name in _KEYWORDS} | {
        "smoothness": result.smoothness,
        "density_contrast_kg_m3": str(density),
        "planet_radius_m": getattr(arguments.planet, "mean_radius", arguments.planet),
        "converged": int(result.converged),
        "rms_residual_mgal": float(result.misfit[-1]),
        "source": arguments.anomaly.name,
    }
    grids.attrs = {name: value for name, value in settings.items() if value is not None}
    return grids if ground.rio.crs is None else grids.rio.write_crs(ground.rio.crs)


def _warn_of_inverted_basin(thickness: xr.DataArray, places: Array) -> None:
    """Heuristic: with a trend, dense fill around a basin fits as well as light fill within it."""
    under = _cells_at(thickness, *places).values
    distances = np.hypot(*(places - places.mean(axis=1, keepdims=True)))
    outer = distances > np.median(distances)
    if outer.any() and under[outer].mean() > under[~outer].mean():
        warn(
            "The fill is thicker around the survey's edge than in its middle, so "
            "--density-contrast may have the wrong sign. It is negative for a light fill."
        )


def _summarize(
    result: InterfaceInversion, grids: xr.Dataset, places: Array, has_wells: bool
) -> None:
    state = "Converged" if result.converged else "NOT converged"
    print(
        f"{state} after {result.misfit.size - 1} iterations: the rms residual is "
        f"{result.misfit[-1]:.3g} mGal, with a smoothness of {result.smoothness:.3g}"
    )
    if result.regional.any():
        print(f"Regional trend: {result.regional.min():.4g} to {result.regional.max():.4g} mGal")
        if not has_wells:
            print("With no wells, the trend also takes up fill that covers the whole survey.")
    # Beyond the stations, the thickness is only extrapolated.
    under = _cells_at(grids, *places)
    thickest = under.isel(under.thickness.argmax(...))
    north, east = (float(thickest[name]) for name in grids.thickness.dims)
    error = f" ± {thickest.error:,.0f}" if "error" in grids else ""
    print(
        f"Thickness: {grids.thickness.min():,.0f} to {grids.thickness.max():,.0f} m. Under the "
        f"data it reaches {thickest.thickness:,.0f}{error} m, at ({east:.8g}, {north:.8g})"
    )
