"""Check a text grid before GDAL parses it, since GDAL takes a word that is no number for zero."""

import codecs
import re
from pathlib import Path
from typing import TextIO

# About 150 million heights, all of which are held in memory.
_MOST_BYTES = 2**30
_ESRI_KEY = r"(?:ncols|nrows|[xy]ll(?:corner|center)|cellsize|dx|dy|nodata_value)\b"
_START = re.compile(rf"\s*(?:DSAA\b|{_ESRI_KEY})", re.IGNORECASE)
_NUMBER = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?+\d++)?+|nan)"
_NUMBERS = re.compile(rf"(?:{_NUMBER}(?: |$))*+", re.IGNORECASE | re.ASCII)
# Commas that could as well separate thousands.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# Surfer's header: the size, then the ranges of x, y and z.
_SURFER_NUMBERS = 8


def is_text_grid(path: Path) -> bool:
    """Whether a file begins as an ESRI or a Surfer text grid does."""
    with _open(path) as text:
        return bool(_START.match(text.read(1024)))


def clean_text_grid(source: Path, target: Path, path: Path) -> int:
    """Copy a grid as plain ASCII with decimal points, and count its heights."""
    if source.stat().st_size > _MOST_BYTES:
        raise ValueError(
            f"{path} has {source.stat().st_size:,} bytes, and the limit for a text grid is "
            f"{_MOST_BYTES:,}. Convert it to GeoTIFF with gdal_translate."
        )
    count, doubt, decimal_commas = 0, "", False
    with _open(source) as text, target.open("w", encoding="ascii", newline="\n") as clean:
        for number, line in enumerate(text, start=1):
            words = line.replace("\x1a", "").replace("\N{MINUS SIGN}", "-").split()
            key = words.pop(0) if words and count == 0 and _START.fullmatch(words[0]) else ""
            values = " ".join(words).replace(",", ".")
            if not _NUMBERS.fullmatch(values):
                word = next(w for w in words if not _NUMBERS.fullmatch(w.replace(",", ".")))
                raise ValueError(
                    f"Line {number} of {path} has {word[:40]!r} where a number must be. Separate "
                    "the numbers with spaces, and mark voids with the no-data value."
                )
            if "," in line and not decimal_commas:
                commas = [word for word in words if "," in word]
                decimal_commas = not all(map(_GROUPED.fullmatch, commas))
                doubt = doubt or f"Line {number} of {path} has {commas[0]!r}"
            if key.upper() == "DSAA":
                key, count = "DSAA", -_SURFER_NUMBERS
            elif not key:
                count += len(words)
            if key or words:
                print(f"{key} {values}".strip(), file=clean)
    if doubt and not decimal_commas:
        raise ValueError(
            f"{doubt}, whose comma may mark decimals or thousands. Write the numbers with decimal "
            "points and no other marks."
        )
    return count


def _open(path: Path) -> TextIO:
    with path.open("rb") as file:
        start = file.read(2)
    if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return path.open(encoding="utf-16", errors="replace")
    return path.open(encoding="utf-8-sig", errors="replace")
