"""Files that are written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kronviz.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A new file to write, with the suffix of `path`. It replaces `path` if the block succeeds."""
    with _beside(path) as (target, temporary):
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)


def check_writable(path: str | os.PathLike[str]) -> None:
    with _beside(path):
        pass


@contextmanager
def _beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """The file that `path` means, and a temporary one in its folder."""
    target = Path(os.path.realpath(os.path.expanduser(path)))  # write through a symbolic link
    temporary = target.parent / f".kronviz-{secrets.token_hex(8)}{Path(path).suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
        temporary.touch(exist_ok=False)
        yield target, temporary
    except OSError as fault:
        missing = isinstance(fault, FileNotFoundError) and not os.path.isdir(target.parent)
        cause = "its folder does not exist" if missing else fault.strerror or str(fault)
        raise InputError(f"cannot write {path}: {cause}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()
