"""Writing a file whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def write_whole(path: str | os.PathLike[str]) -> Iterator[Path]:
    """
    Give a draft path to write to, which replaces ``path`` if the block ends without an error.

    Enter it before a long computation: a path that cannot be written is refused at once.
    """
    target = Path(os.path.realpath(path))  # Write through a symbolic link, as open() does.
    if target.exists() and not target.is_file():
        raise FileExistsError(
            f"Cannot write {target}: it exists and is not a regular file. Choose another name."
        )
    try:
        # Beside the target, since a rename is atomic only within one file system. A folder,
        # so that the draft has the final suffix and ordinary permissions.
        scratch = tempfile.TemporaryDirectory(prefix=".draft-", dir=target.parent)
    except OSError as error:
        raise type(error)(
            f"Cannot write {target.name} in {target.parent}: {error.strerror}. "
            "Choose a folder that exists and that you may write to."
        ) from error
    with scratch:
        draft = Path(scratch.name, Path(path).name)
        yield draft
        draft.replace(target)
