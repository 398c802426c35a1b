"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(file: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside `file`, and take its place only if the block ends well."""
    if os.path.exists(file) and not os.path.isfile(file):  # a pipe or device cannot be replaced
        with open(file, "wb") as stream:
            yield stream
        return
    target = Path(file).resolve()
    draft = target.with_name(f".twi-{secrets.token_hex(8)}")
    try:
        with open(draft, "xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = os.fspath(file)
        raise
    finally:
        draft.unlink(missing_ok=True)
