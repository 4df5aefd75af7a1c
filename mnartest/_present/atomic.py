"""Replace a file in one step, so that a failed write leaves the old one intact."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path

from mnartest._base.errors import MNARTestError


class WriteError(MNARTestError, OSError):
    """A file could not be written. Code that expects either parent can catch it."""


def checked_target(path: str | os.PathLike[str]) -> Path:
    """Return the file that ``path`` leads to, if it looks possible to write it."""
    try:
        target = Path(os.path.realpath(os.path.expanduser(os.fsdecode(path))))
        exists = target.exists()
    except (TypeError, ValueError, OSError) as error:
        raise WriteError(
            f"{path!r} is not a usable path ({error}). Give one such as 'report.html'."
        ) from None
    if not target.parent.is_dir():
        problem = "its folder does not exist. Create the folder first"
    elif exists and not target.is_file():
        problem = "it is a folder or a device. Give a file name, such as 'report.html'"
    elif exists and not os.access(target, os.W_OK):
        problem = "it is read-only. Choose another name"
    else:
        return target
    raise WriteError(f"Cannot write {os.fsdecode(path)!r}: {problem}.")


def replace_file(target: Path, content: bytes) -> None:
    # Not tempfile, whose files only their owner can read.
    draft = target.with_name(f".mnartest-{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise WriteError(
            f"Cannot write {str(target)!r}: {error.strerror or error}. Any earlier "
            "file is unchanged. Check the folder's permissions and free space."
        ) from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()
