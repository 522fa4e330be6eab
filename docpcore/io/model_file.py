"""Run a user's model file."""

import contextlib
import re
import sys
import types
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..data.errors import ConfigurationError, FileError, suggest
from ..data.files import read_text

# The packages of this project, which are never a model's own modules.
OWN_PACKAGES = ("docpcore", "docpnative", "docp_plugins", "docptools")


@contextlib.contextmanager
def model_factory(reference: Any, folder: Path) -> Iterator[Callable[..., Any]]:
    """The function that "file.py:name" names. The file is run afresh, with no bytecode cache, so an edit counts."""
    match = re.fullmatch(r"(.+):(\w+)", reference) if isinstance(reference, str) else None
    if not match:
        raise ConfigurationError(f'model must read "file.py:function", not {reference!r}.')
    source, name = folder / match[1], match[2]
    try:
        code = compile(read_text(source), source, "exec")
    except SyntaxError as error:
        raise FileError(f"{source}, line {error.lineno}: is not valid Python: {error.msg}.") from None
    module = types.ModuleType(f"docp_model_{uuid.uuid4().hex}")
    module.__file__ = str(source)
    with own_neighbours(source.resolve().parent):
        sys.modules[module.__name__] = module  # for dataclasses
        try:
            exec(code, vars(module))
            if not hasattr(module, name):
                own = [
                    key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
                ]
                raise ConfigurationError(f"{source} defines no {name!r}. {suggest(name, own)}")
            found = getattr(module, name)
            yield found if callable(found) else lambda: found
        except SystemExit as error:
            raise FileError(
                f"{source}: calls sys.exit({error.code!r}). Put script code under `if __name__ == '__main__':`."
            ) from None
        finally:
            del sys.modules[module.__name__]


@contextlib.contextmanager
def own_neighbours(folder: Path, position: int = 0) -> Iterator[None]:
    """Modules in the folder can be imported meanwhile. They are then forgotten, lest another model get them."""
    before = {*sys.modules, *OWN_PACKAGES}
    sys.path.insert(position, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        for name in sys.modules.keys() - before:
            top, module = name.partition(".")[0], vars(sys.modules[name]) if sys.modules[name] else {}
            place = Path(module.get("__file__") or next(iter(module.get("__path__", ())), ""))
            is_neighbour = place == folder / f"{top}.py" or place.is_relative_to(folder / top)
            if top not in before and is_neighbour and place.suffix in (".py", ""):
                del sys.modules[name]
