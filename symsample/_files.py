"""Write draws and modules to disk: whole or not at all, and over nothing unless asked."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

SUFFIXES = (".npy", ".csv", ".py")

_ROWS_AT_ONCE = 65_536


def check_destination(path: Path, *, overwrite: bool) -> None:
    """Raise now what writing to `path` would raise after the work is done."""
    if path.is_dir():
        raise OSError(errno.EISDIR, "it is a folder. Name a file", str(path))
    if not path.parent.is_dir():
        raise OSError(errno.ENOENT, "its folder does not exist. Make it first", str(path))
    if os.path.lexists(path) and not overwrite:
        raise OSError(errno.EEXIST, "it exists. Pass --force to replace it", str(path))


def write_source(path: Path, source: str, *, overwrite: bool) -> None:
    """Write a generated module."""
    with _whole_file(path, overwrite=overwrite) as file:
        file.write(source.encode())


def write_draws(path: Path, draws: NDArray[Any], *, overwrite: bool) -> None:
    """Write draws as .npy, or as .csv with one a line, in digits that read back exactly."""
    with _whole_file(path, overwrite=overwrite) as file:
        if path.suffix.lower() == ".npy":
            np.save(file, draws)
            return
        for start in range(0, len(draws), _ROWS_AT_ONCE):
            rows = draws[start : start + _ROWS_AT_ONCE].tolist()
            file.write("".join(f"{row!r}\n" for row in rows).encode())


@contextmanager
def _whole_file(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is complete."""
    draft = path.with_name(f".symsample-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if overwrite and path.is_file():
                with suppress(OSError):  # some file systems have no permissions
                    shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            draft.replace(path)
        else:
            _name_if_free(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def _name_if_free(draft: Path, path: Path) -> None:
    try:
        path.hardlink_to(draft)  # unlike a rename, it fails if the name is taken
    except OSError:
        check_destination(path, overwrite=False)
        draft.replace(path)  # the file system has no hard links
