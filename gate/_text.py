"""Text files as people save them: any byte-order mark, UTF-16 or UTF-32, any line ending."""

import codecs
import io
import os
from collections.abc import Callable, Iterator

from gate._errors import InputError

Notify = Callable[[str], None]

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD = 512


def read_text(file: str | os.PathLike[str], notify: Notify | None = None) -> str:
    """Return a file's text with `\\n` line endings. See `read_lines` for `notify`."""
    name = os.fspath(file)
    try:
        with open(file, "rb") as stream:
            return "".join(read_lines(stream, name, notify))
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error


def read_lines(stream: io.BufferedReader, name: str, notify: Notify | None = None) -> Iterator[str]:
    """Yield the lines of a stream, holding one at a time.

    Bytes do not say which legacy code page they are in. Given `notify`, a line that is not UTF-8
    is read as Windows-1252 and the first such line is reported; without, it is an error.
    """
    encoding = _encoding(stream.peek(_HEAD)[:_HEAD])
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    text = io.TextIOWrapper(stream, encoding, errors)
    told = False
    try:
        for number, line in enumerate(text, 1):
            if not line.isascii():
                line = line.lstrip("\ufeff")  # on any line, since `cat` joins files mark and all
                if legacy := _legacy(line):
                    line, word = legacy
                    where = f"{name}, line {number}: the text is not UTF-8"
                    if notify is None:
                        raise InputError(
                            f"{where}, and does not say which code page it is in (as Windows-1252 "
                            f"it reads {word!r}): save the file as UTF-8"
                        )
                    if not told:
                        notify(
                            f"{where}, so it is read as Windows-1252 ({word!r}); "
                            "if that looks wrong, save the file as UTF-8"
                        )
                    told = True
            yield line
    finally:
        if not stream.closed:
            text.detach()  # the stream is the caller's to close


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # With no mark, wide encodings show by where the zero bytes of their ASCII characters fall.
    zeros = tuple(2 * head[at::4].count(0) > len(head[at::4]) for at in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]), "utf-8")


def _legacy(line: str) -> tuple[str, str] | None:
    """If the line holds undecoded bytes: its Windows-1252 reading, and the part around them."""
    try:
        line.encode()
    except UnicodeEncodeError as error:
        at = len(line[: error.start].encode())
        line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
        return line, line[max(at - 12, 0) : at + 12].strip()
    return None
