"""Read text as people save it, and write files whole or not at all."""

import codecs
import contextlib
import os
import secrets
from pathlib import Path

from .errors import FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with plain line ends."""
    try:
        raw = Path(os.path.expanduser(path)).read_bytes()
    except OSError as error:
        escapes = "" if str(path).isprintable() else " Write it with /, since \\n, \\t and others are escapes."
        raise FileError(f"{path}: cannot be read: {error.strerror}. Check the path.{escapes}") from None
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and 0 in raw[:2]:  # UTF-16 without its mark
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        with contextlib.suppress(UnicodeDecodeError):
            return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    raise FileError(f"{path}: is not text in a known encoding. Save it as UTF-8.")


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace `path` in one step, so that a reader or a crash never meets half a file."""
    target = Path(os.path.expanduser(path))
    temporary = target.parent / f".{secrets.token_hex(8)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        temporary.replace(target)
    except OSError as error:
        # Windows refuses to replace a file that a spreadsheet has open.
        remedy = "Close it if it is open, or choose" if isinstance(error, PermissionError) else "Choose"
        raise FileError(f"{path}: cannot be written: {error.strerror}. {remedy} another place.") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def check_format_version(path: str | os.PathLike[str], version: object, newest: int) -> None:
    """Refuse a file whose version is not a whole number from 1 to `newest`."""
    if type(version) is not int or version < 1:
        raise FileError(f"{path}: format_version must be a whole number from 1, without quotes; got {version!r}.")
    if version > newest:
        raise FileError(
            f"{path}: has format_version {version!r}, but this docpcore reads versions up to {newest}. "
            "If a newer docpcore wrote the file, upgrade."
        )
