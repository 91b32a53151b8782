"""Use an installed copy of the package as a new user would: no extras, no samples, no network."""

import contextlib
import importlib
import pkgutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path

import harmonica
import numpy as np
import xarray as xr

import harmonica_polyprism as hp

PROGRAM = Path(sysconfig.get_path("scripts"), "harmonica-polyprism")
ADAPTER = "harmonica_polyprism.simpeg"
AXIS = np.arange(-10e3, 10.1e3, 200)
PLATEAU = xr.DataArray(np.full((101, 101), 100.0), {"northing": AXIS, "easting": AXIS})
PLATEAU_PRISM = [-10.1e3, 10.1e3, -10.1e3, 10.1e3, 0, 100]


def check_files() -> None:
    """The package comes from the environment, and has its type marker and sample registry."""
    package = Path(hp.__file__).resolve().parent
    assert package.parent == Path(sysconfig.get_path("purelib")).resolve(), package
    assert (package / "py.typed").is_file(), "py.typed is missing"
    # An unknown name is answered from the registry, with no download.
    expect(ValueError, "N27E086.hgt", lambda: hp.fetch_sample("unknown"))


def check_imports() -> None:
    """Every module but SimPEG's adapter imports with only the required dependencies."""
    for module in pkgutil.walk_packages(hp.__path__, f"{hp.__name__}."):
        if module.name != ADAPTER:
            importlib.import_module(module.name)


def check_demo() -> None:
    """The command is installed, and the demo, which checks its own results, writes its files."""
    subprocess.run([PROGRAM, "demo"], check=True)
    for name in ("polyprism-demo.nc", "polyprism-demo.png"):
        assert Path(name).stat().st_size > 0, f"{name} is empty"


def check_functions() -> None:
    """Both headline functions agree with Harmonica at the centre of a plateau."""
    station = (0.0, 0.0, 100.0)
    expected = harmonica.prism_gravity(station, PLATEAU_PRISM, 2670.0, "g_z")
    prism = hp.prism_gravity_polynomial(station, PLATEAU_PRISM, [2670.0, 0.0], "g_z")
    np.testing.assert_allclose(prism, expected, rtol=1e-9)
    terrain = hp.terrain_cpfft(PLATEAU, 2670.0, tolerance=0.01)
    np.testing.assert_allclose(terrain.sel(easting=0, northing=0), expected, rtol=0, atol=0.01)


def check_extras() -> None:
    """A feature whose extra is missing gives the command that installs it."""
    command = 'pip install "harmonica-polyprism[als]"'
    expect(ImportError, command, lambda: hp.terrain_cpfft(PLATEAU, decomposition="als"))
    command = 'pip install "harmonica-polyprism[simpeg]"'
    expect(ImportError, command, lambda: importlib.import_module(ADAPTER))

    # Verde brings Dask, but nothing brings Zarr.
    PLATEAU.rename("height").to_netcdf("plateau.nc")
    arguments = [PROGRAM, "terrain", "plateau.nc", "-o", "plateau.zarr"]
    run = subprocess.run(arguments, capture_output=True, text=True)
    assert run.returncode == 1, run
    assert 'pip install "harmonica-polyprism[dask]"' in run.stderr, run


def expect(kind: type[Exception], text: str, call: Callable[[], object]) -> None:
    """Fail unless ``call`` raises ``kind`` with ``text`` in its message."""
    try:
        call()
    except kind as error:
        if text not in str(error):
            raise AssertionError(f"The error does not say {text!r}.") from error
    else:
        raise AssertionError(f"Expected {kind.__name__} with {text!r}, but got no error.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for check in (check_files, check_imports, check_demo, check_functions, check_extras):
            check()
            print(f"ok: {check.__doc__}", flush=True)
