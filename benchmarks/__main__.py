"""Run the benchmark sections: modules of this package with ``run(quick: bool = False)``."""

import argparse
import importlib
import platform
import sys
from importlib.metadata import version

import llvmlite.binding
import numba

from . import common

SECTIONS = ("prisms", "terrain", "terrain_jobs", "decompositions", "survey", "polyhedra")


def main() -> int:
    """Run the sections asked for. The exit status is 1 if a target was missed."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Speed, accuracy and memory beside Harmonica."
    )
    parser.add_argument(
        "sections", nargs="*", metavar="section", help=f"{', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--quick", action="store_true", help="smaller models and fewer repeats")
    arguments = parser.parse_args()
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"No section is named {name!r}. Use any of {', '.join(SECTIONS)}.")

    packages = ("harmonica-polyprism", "harmonica", "numba", "numpy", "scipy")
    print(", ".join(f"{package} {version(package)}" for package in packages))
    print(
        f"Python {platform.python_version()} on {platform.system()} {platform.machine()} "
        f"({llvmlite.binding.get_host_cpu_name()}), {numba.get_num_threads()} threads"
    )
    for name in arguments.sections or SECTIONS:
        importlib.import_module(f".{name}", __package__).run(quick=arguments.quick)
    if common.missed:
        print(f"\nTargets missed: {'; '.join(common.missed)}")
        return 1
    print("\nEvery target shown was met.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
