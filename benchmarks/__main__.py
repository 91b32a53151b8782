"""Run the benchmark sections: modules of this package with ``run(quick: bool = False)``."""

import argparse
import importlib
import platform
import sys
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding
import numba

from . import common, results

SECTIONS = (
    "accuracy",
    "prisms",
    "meshes",
    "simpeg",
    "terrain",
    "terrain_jobs",
    "layers",
    "crust",
    "terrain_sweep",
    "inversion",
    "basins",
    "profile_inversion",
    "equivalent_sources",
    "decompositions",
    "frequencies",
    "survey",
    "survey_jobs",
    "survey_sweep",
    "polyhedra",
    "profiles",
    "tesseroids",
    "gmt",
    "scale",
    "cliffs",
)


def main() -> int:
    """Run the sections asked for. The exit status is 1 if a target was missed."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Speed, accuracy and memory beside Harmonica."
    )
    parser.add_argument(
        "sections", nargs="*", metavar="section", help=f"{', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--quick", action="store_true", help="smaller models and fewer repeats")
    parser.add_argument(
        "--save",
        type=Path,
        metavar="FILE.json",
        help="also write the rows to this file, where they replace only the sections that are run",
    )
    arguments = parser.parse_args()
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"No section is named {name!r}. Use any of {', '.join(SECTIONS)}.")

    packages = ("harmonica-polyprism", "harmonica", "numba", "numpy", "scipy")
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    hardware = (
        f"Python {platform.python_version()} on {platform.system()} {platform.machine()} "
        f"({llvmlite.binding.get_host_cpu_name()}), {numba.get_num_threads()} threads"
    )
    print(versions, hardware, sep="\n")
    for name in arguments.sections or SECTIONS:
        common.rows.clear()
        importlib.import_module(f".{name}", __package__).run(quick=arguments.quick)
        # Saved as it ends, so that a later failure loses nothing; a skipped section has no rows.
        if arguments.save and common.rows:
            rows = [{"section": name} | row for row in common.rows]
            record = {"hardware": hardware, "versions": versions, "quick": arguments.quick}
            results.save(arguments.save, name, record | {"rows": rows})
    if common.missed:
        print(f"\nTargets missed: {'; '.join(common.missed)}")
        return 1
    print("\nEvery target shown was met.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
