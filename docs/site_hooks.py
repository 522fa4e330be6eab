"""What the site needs beyond pages that read well in the repository: the API, and the files that pages link to."""

import importlib
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]

_OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)#]+)\)")
_API = re.compile(r"^<!-- every name of (\S+?)(?: that is not in (\S+))? -->$", re.MULTILINE)
_LANGUAGES = {".py": "python", ".toml": "toml", ".c": "c", ".h": "c"}


class FieldComments(griffe.Extension):
    """The comment after a field is its description."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, agent: Any, **_: Any) -> None:
        if attr.docstring is None and attr.endlineno:
            comment = agent.code.splitlines()[attr.endlineno - 1].partition("  # ")[2]
            if comment and not comment.startswith(("type:", "noqa")):
                attr.docstring = griffe.Docstring(comment, parent=attr)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """A page for each file or folder outside docs/ that a page links to."""
    targets = {target for page in files.documentation_pages() for target in _OUTSIDE_LINK.findall(page.content_string)}
    for target in sorted(targets):
        if (path := ROOT / target).exists():  # otherwise the link is reported as broken
            sources = [path] if path.is_file() else sorted(own for own in path.iterdir() if own.suffix in _LANGUAGES)
            content = f"# {target}\n\n" + "\n".join(map(_listing, sources))
            files.append(
                File.generated(config, f"source/{target}.md", content=content, inclusion=InclusionLevel.NOT_IN_NAV)
            )
    return files


def _listing(path: Path) -> str:
    return f'````{_LANGUAGES.get(path.suffix, "text")} title="{path.name}"\n{path.read_text(encoding="utf-8")}````\n'


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = _OUTSIDE_LINK.sub(r"](source/\1.md)", markdown)
    markdown = _API.sub(lambda found: _directives(*found.groups()), markdown)
    # GitHub needs a bar in a table's code escaped, and Python-Markdown would show the backslash.
    return re.sub(r"`[^`\n]+`", lambda code: code[0].replace("\\|", "|"), markdown)


def _directives(module: str, other: str | None) -> str:
    names = set(importlib.import_module(module).__all__) - set(importlib.import_module(other).__all__ if other else ())
    return "\n\n".join(f"::: {module}.{name}" for name in sorted(names, key=str.casefold))
