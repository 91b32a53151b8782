"""Argument types and checks that the commands share."""

import argparse
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..io.tables.text import DELIMITERS
from ..numerics.sphere import EARTH_RADIUS

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_DECIMALS = {"point": ".", "comma": ","}


def number(text: str) -> float:
    """Read a finite number."""
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 1250.5, without a unit")


def positive_number(text: str) -> float:
    """Read a finite number above zero."""
    if (value := number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above zero")
    return value


def planet(text: str) -> Any:
    """Read a radius in metres, or the name of one of Boule's bodies, with or without its year."""
    with suppress(ValueError):
        float(text)
        return positive_number(text)
    import boule

    bodies = {name.lower(): body for name, body in sorted(vars(boule).items())}
    bodies = {n: b for n, b in bodies.items() if isinstance(b, boule.Sphere | boule.Ellipsoid)}
    # A name without a year stands for the latest model.
    short = {name[:-4]: body for name, body in bodies.items() if name[-4:].isdigit()}
    short["earth"] = EARTH_RADIUS
    if (body := (bodies | short).get(text.lower())) is None:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no radius in metres, nor one of {', '.join(sorted(short))}"
        )
    return body


def add_planet_option(group: argparse._ActionsContainer) -> None:
    """Add ``--planet``."""
    group.add_argument(
        "--planet",
        type=planet,
        metavar="BODY",
        help="a name such as moon or mars, or a radius in metres (default: the body of the DEM's "
        "CRS, else the Earth)",
    )


def add_dialect_options(group: argparse._ArgumentGroup) -> None:
    """Add the options that say how to read a table."""
    add = group.add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the layer of a vector file")
    add("--delimiter", choices=tuple(DELIMITERS), help="what separates the cells")
    add("--decimal", choices=tuple(_DECIMALS), help="the decimal sign")
    add("--encoding", metavar="NAME", help="the encoding of a text file, such as cp1251")


def dialect(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those options, as keywords of `read_stations`."""
    return {
        "sheet": arguments.sheet,
        "encoding": arguments.encoding,
        "delimiter": DELIMITERS.get(arguments.delimiter),
        "decimal": _DECIMALS.get(arguments.decimal),
    }


def check_outputs(output: Path, picture: Path | None, inputs: Sequence[Path]) -> list[Path]:
    """List the files to write. Refuse one that is an input, and a map in an unknown format."""
    outputs = [output, picture] if picture else [output]
    for path in outputs:
        for given in inputs:
            if path.exists() and given.exists() and path.samefile(given):
                raise ValueError(f"The output {path} is the input {given}. Choose another name.")
    if picture and picture.suffix.lower() not in PICTURE_SUFFIXES:
        raise ValueError(
            f"Cannot draw a map as {picture}. End the name in {', '.join(PICTURE_SUFFIXES)}."
        )
    return outputs
