"""Read and write a user's files."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from otrinfer.errors import OTRError
from otrinfer.spelling import show


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise OTRError(f"path must be the name of a file, not {show(path)}.")
    return Path(os.path.expanduser(os.fsdecode(path)))


def read_at_most(path: Any, size: int) -> bytes:
    """One byte more comes back from a larger file."""
    source = as_path(path)
    try:
        if not source.is_file():
            raise OTRError(f"There is no file {show(str(source))}. Check its name and its folder.")
        with source.open("rb") as file:
            return file.read(size + 1)
    except OSError as error:
        raise OTRError(
            f"Cannot read {show(str(source))}: {error.strerror}. Check its permissions."
        ) from error


def write_whole(path: Any, content: bytes) -> None:
    """Write beside the file and then take its place, so that a failure leaves it as it was."""
    target = Path(os.path.realpath(as_path(path)))
    partial = target.parent / f".otrinfer-{secrets.token_hex(8)}"
    try:
        if target.exists() and not target.is_file():
            raise OTRError(f"{show(str(target))} is not a file. Give the name of one.")
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        remedy = "Choose a folder that exists, may be written to and has room."
        if isinstance(error, PermissionError) and os.path.exists(partial):
            remedy = "If the file is open in another program, such as Word, close it and try again."
        raise OTRError(
            f"Cannot write {show(str(target))}: {error.strerror or error}. Any earlier file is "
            f"unchanged. {remedy}"
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
