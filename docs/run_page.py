"""Follow a page of the manual as its reader would. As a program, it draws the tutorials' pictures again.

```python             is run, with the names of the blocks before it
```sh                 is run, a line at a time
```text               is what the block before it prints; `...` stands for anything
```toml title="FILE"  is part of a file that is there by then; so is a block in any other language
```c save="FILE"      is a file that the reader is told to write
"""

import contextlib
import io
import math
import os
import re
import shlex
import subprocess
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from docptools.cli import main

DOCS = Path(__file__).parent
TUTORIALS = ("tutorial-reservoir.md", "tutorial-control.md")

_BLOCK = re.compile(r'^```(\w*)(?: (title|save)="(.+?)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_AGREEMENT = 1e-4  # of a printed number, beyond its last digit: processors round differently
_PICTURE_WIDTH, _PICTURE_COLOURS = 900, 64


def follow(page: Path, folder: Path) -> dict[str, Any]:
    """Run the page's blocks in `folder`, and return the names that its Python made."""
    text, names, printed = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, ""
    blocks = list(_BLOCK.finditer(text))
    assert 2 * len(blocks) == text.count("```"), f"{page.name} has a block that cannot be read."
    with contextlib.chdir(folder):
        for block in blocks:
            language, use, file, body = block.groups()
            line = text.count("\n", 0, block.start()) + 1
            if use == "save":
                Path(file).write_text(body, encoding="utf-8")
            elif use == "title":
                assert body in Path(file).read_text(encoding="utf-8"), f"{page.name}, line {line}: not in {file}."
            elif language == "text":
                assert shows(body, printed), f"{page.name}, line {line}: the output is now\n{printed}"
            else:
                assert language in ("python", "sh"), f"{page.name}, line {line}: nothing checks this block."
                with contextlib.redirect_stdout(io.StringIO()) as output:
                    if language == "python":
                        exec(compile("\n" * line + body, page, "exec"), names)
                    else:
                        for command in body.splitlines():
                            _run(shlex.split(command, comments=True))
                printed = output.getvalue()
    return names


def _run(words: list[str]) -> None:
    match words:
        case ["cd", folder]:
            os.chdir(folder)
        case ["docp", *arguments]:
            assert main(arguments) == 0, words
        case ["pip", "install", target]:  # it has been run, or this code would not be
            project = tomllib.loads((DOCS.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
            assert target in (".", *(f".[{extra}]" for extra in project["optional-dependencies"])), words
        case _:
            print(subprocess.check_output(" ".join(words), shell=True, text=True), end="")


def shows(shown: str, printed: str) -> bool:
    """The same words, however they are spaced, and the same numbers to within their last digit."""
    pieces = re.split(rf"(\.\.\.|{_NUMBER})", shown.strip())
    pattern = "".join(
        (".*?" if piece == "..." else f"({_NUMBER})")
        if i % 2
        else r"\s*".join(["", *map(re.escape, piece.split()), ""])
        for i, piece in enumerate(pieces)
    )
    found = re.fullmatch(pattern, printed, re.DOTALL)
    numbers = [piece for piece in pieces[1::2] if piece != "..."]
    return found is not None and all(map(_agrees, numbers, found.groups()))


def _agrees(shown: str, printed: str) -> bool:
    last_digit = 10.0 ** -len(shown.partition(".")[2]) if "." in shown else 0.0
    return math.isclose(float(shown), float(printed), rel_tol=_AGREEMENT, abs_tol=1.5 * last_digit)


def draw_pictures(page: Path) -> None:
    """Those that the page both writes and shows, made small."""
    from PIL import Image

    with tempfile.TemporaryDirectory() as folder:
        follow(page, Path(folder))
        for path in Path(folder).rglob("*.png"):
            if f"(pictures/{path.name})" in page.read_text(encoding="utf-8"):
                picture = Image.open(path).convert("RGB")
                picture.thumbnail((_PICTURE_WIDTH, picture.height), Image.Resampling.LANCZOS)
                small = picture.quantize(_PICTURE_COLOURS, Image.Quantize.FASTOCTREE)
                small.save(DOCS / "pictures" / path.name, optimize=True)


if __name__ == "__main__":
    for name in TUTORIALS:
        draw_pictures(DOCS / name)
