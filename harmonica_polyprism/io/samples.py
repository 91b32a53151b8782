"""The sample files of the docs and tests: downloaded once, checked by their hashes."""

import functools
import io
import lzma
import os
from pathlib import Path
from typing import Any

FOLDER_VARIABLE = "HARMONICA_POLYPRISM_DATA"
_REGISTRY = Path(__file__).with_name("registry.txt")


def fetch_sample(name: str) -> Path:
    """
    Give the path of a sample DEM or survey, downloading it the first time.

    Downloads are kept in the user's cache folder. If the environment variable
    ``HARMONICA_POLYPRISM_DATA`` is set, it names a folder that already holds the samples: it is
    only read, and nothing is downloaded. Either way the file's SHA-256 is checked.

    Parameters
    ----------
    name : str
        The sample's file name, such as ``"N27E086.hgt"`` (the SRTM tile with Everest) or
        ``"alps/N45E006.SRTMGL3.hgt.zip"``. The error for an unknown name lists them all.

    Returns
    -------
    pathlib.Path
        The local file.

    Raises
    ------
    ValueError
        If no sample has that name.
    OSError
        If the file cannot be had, or its content is not the sample's.

    Examples
    --------
    >>> import harmonica_polyprism as hp
    >>> hp.fetch_sample("N27E086.hgt").name  # doctest: +SKIP
    'N27E086.hgt'
    """
    import pooch  # Here, so that importing the package does not pay for it.

    samples = pooch.create(path=pooch.os_cache("harmonica-polyprism"), base_url="")
    samples.load_registry(_REGISTRY)
    if not isinstance(name, str) or name not in samples.registry:
        raise ValueError(f"No sample is named {name!r}. Use one of {', '.join(samples.registry)}.")
    folder = os.environ.get(FOLDER_VARIABLE)
    if folder:
        return _find(name, samples, Path(folder).expanduser().absolute())
    unpack = samples.get_url(name).endswith(".xz") and not name.endswith(".xz")
    try:
        return Path(samples.fetch(name, downloader=functools.partial(_download, unpack=unpack)))
    except (OSError, ValueError, lzma.LZMAError) as error:  # A wrong hash is Pooch's ValueError.
        raise OSError(
            f"Could not download the sample {name!r} from {samples.get_url(name)} to "
            f"{samples.abspath} ({error}). Try again, or set {FOLDER_VARIABLE} to a folder "
            "that holds the file."
        ) from error


def _find(name: str, samples: Any, folder: Path) -> Path:
    """Check a sample in the user's own folder, where Pooch would overwrite a file that differs."""
    import pooch

    path = folder / name
    advice = f"Get it from {samples.get_url(name)}, or unset {FOLDER_VARIABLE} to download it."
    if not path.is_file():
        raise FileNotFoundError(
            f"The sample {name!r} is not in {folder}, which {FOLDER_VARIABLE} names. {advice}"
        )
    found, expected = f"sha256:{pooch.file_hash(path)}", samples.registry[name]
    if found != expected:
        raise OSError(f"{path} has the hash {found}, but the sample has {expected}. {advice}")
    return path


def _download(url: str, destination: str, samples: Any, unpack: bool) -> None:
    """Download for Pooch, unpacking ``.xz`` so that its cache holds what a user's folder would."""
    import pooch

    received = io.BytesIO()
    pooch.HTTPDownloader()(url, received, samples)
    content = received.getvalue()
    Path(destination).write_bytes(lzma.decompress(content) if unpack else content)
