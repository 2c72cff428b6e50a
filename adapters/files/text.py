"""Bytes to text, for every text file that a user hands in."""

import codecs
from pathlib import Path

from adapters.files.hints import FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, encoding: str | None = None) -> str:
    """With `\\n` line ends. Bytes that are not UTF-8 are read as Windows-1252, which alters no number."""
    data = path.read_bytes()
    try:
        text = data.decode(encoding or _detect(data))
    except LookupError:
        raise FileError(path, f"'{encoding}' is not an encoding; one is cp1252") from None
    except UnicodeError as error:
        if encoding or _detect(data) != "utf-8":
            raise FileError(path, f"it is not valid text ({error}); save it as UTF-8") from error
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise FileError(path, "this is not a text file; save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_legacy_text(path: Path) -> bool:
    """Whether `read_text` has to fall back to Windows-1252."""
    data = path.read_bytes()
    return _detect(data) == "utf-8" and data.decode(errors="ignore").encode() != data


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) > 0:
            return encoding
    return "utf-8"
