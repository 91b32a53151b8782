"""ER Mapper's headers, which are checked before GDAL follows them to their heights."""

import os
import re
from pathlib import Path

# Headers have a few hundred lines at most.
_MOST_BYTES = 2**20
_CELL_TYPE = r"(?:un)?signed(?:8|16|32)bitinteger|ieee[48]bytereal"
# No folder, drive or URL.
_PLAIN_NAME = r'[^"/\\:{}\r\n\0]+'
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_PLACING = re.compile(
    r"^[ \t]*([XY]dimension|Eastings|Northings|Meters[XY]|RegistrationCell[XY])[ \t]*=(.*)",
    re.IGNORECASE | re.MULTILINE,
)


def is_ers(start: str) -> bool:
    """Whether a text is an ER Mapper header."""
    return bool(re.search(r"^[ \t]*DatasetHeader[ \t]+Begin", start, re.IGNORECASE | re.MULTILINE))


def ers_heights(plain: Path, path: Path) -> tuple[Path, int]:
    """The raw file beside a header that holds its heights, and the bytes before them."""
    if plain.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} is too long for an ER Mapper header. Get the file again.")
    header = plain.read_bytes().decode(errors="replace")

    for key, value in _PLACING.findall(header):
        if not _NUMBER.fullmatch(value.strip(' \t\r"')):  # GDAL would take what it can, or zero.
            raise ValueError(
                f"The {key} in the ER Mapper header {path} is {value.strip()[:40]!r}. It must be "
                "a plain number, with a decimal point."
            )

    def setting(key: str, allowed: str) -> str:
        # Every mention must pass, so it cannot matter which of them GDAL takes.
        valid = re.findall(rf'{key}[ \t]*=[ \t]*"?({allowed})"?[ \t]*(?:[\r\n]|\Z)', header, re.I)
        if len(valid) != header.lower().count(key.lower()) or len(set(valid)) > 1:
            raise ValueError(
                f"The {key} in the ER Mapper header {path} is not read: the heights must be raw "
                "numbers (ERStorage) in a file of the same folder. If you trust the header, "
                "convert it to GeoTIFF with gdal_translate."
            )
        return valid[0].strip() if valid else ""

    setting("DataSetType", "ERStorage")
    setting("CellType", _CELL_TYPE)  # GDAL would take any other for bytes.
    heights = plain.parent / (setting("DataFile", _PLAIN_NAME) or plain.stem)
    if heights == plain or not os.path.isfile(heights):  # noqa: PTH113 (any name is safe)
        raise ValueError(
            f"{path} is only the header of an ER Mapper grid. Put the file of its heights, "
            f"{heights.name[:100]!r}, beside it."
        )
    return heights, int(setting("HeaderOffset", r"\d{1,18}") or 0)
