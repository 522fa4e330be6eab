"""Write an export's files: all or none, and over nothing but an earlier export."""

import contextlib
import hashlib
import os
import re
import tempfile
import warnings
from collections.abc import Collection
from pathlib import Path

from docpcore import FileError, InputWarning

_COMMENTS = {".md": "<!-- {} -->", ".txt": "# {}"}
_STAMP = "Written by docp export; checksum "


def write_folder(folder: Path, texts: dict[str, str], editable: Collection[str]) -> None:
    """A file's first line has a checksum of the rest. An `editable` one that the user has changed is kept."""
    try:
        texts = {name: text for name, text in texts.items() if _may_replace(folder / name, name in editable)}
        missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder, prefix=".part") as aside:
                for name, text in texts.items():
                    stamp = _COMMENTS.get(Path(name).suffix, "/* {} */").format(_STAMP + _checksum(text))
                    Path(aside, name).write_bytes(f"{stamp}\n{text}".encode())
                for name in texts:
                    Path(aside, name).replace(folder / name)
        except BaseException:
            for path in missing:
                with contextlib.suppress(OSError):
                    path.rmdir()
            raise
    except OSError as error:
        raise FileError(f"{folder}: cannot be written: {error.strerror}. Choose another place.") from None


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _may_replace(path: Path, editable: bool) -> bool:
    if not os.path.lexists(path):
        return True
    first, _, rest = path.read_text(encoding="utf-8", errors="replace").partition("\n") if path.is_file() else ("",) * 3
    stamp = re.search(rf"{_STAMP}(\w+)", first)
    if stamp and stamp[1] == _checksum(rest):
        return True
    if stamp and editable:
        warnings.warn(f"{path} has your changes, so it is kept as it is.", InputWarning, stacklevel=4)
        return False
    why = "has been changed since it was exported" if stamp else "is there already, and is not from an export"
    raise FileError(f"{path}: {why}, so nothing was written. Move it away, or choose another folder.")
