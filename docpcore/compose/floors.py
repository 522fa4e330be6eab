"""Hold an optional library to the lowest version that docpcore declares, as pip does only for chosen extras."""

from importlib import metadata


def outdated_library(module: str) -> str | None:
    """The reason if the installed `module` is below its floor. One of unknown version passes."""
    from packaging.requirements import Requirement
    from packaging.version import InvalidVersion, Version

    try:
        for requirement in map(Requirement, metadata.requires("docpcore") or ()):
            name = requirement.name
            if name.removeprefix("python-") != module:
                continue
            installed = metadata.version(name)
            for limit in requirement.specifier:
                if limit.operator == ">=" and Version(installed) < Version(limit.version):
                    return (
                        f"it needs {name} {limit.version} or later, and {installed} is installed. "
                        f'Upgrade it with: pip install "{name}{limit}"'
                    )
    except (metadata.PackageNotFoundError, InvalidVersion):
        pass
    return None
