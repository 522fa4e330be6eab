"""The folder plugins/ is installed as the package docp_plugins. All else is in pyproject.toml."""

from setuptools import find_packages, setup

plugins = ["docp_plugins", *(f"docp_plugins.{name}" for name in find_packages("plugins"))]
setup(
    packages=[*find_packages(include=["docpcore*", "docpnative*", "docptools*"]), *plugins],
    package_dir={"docp_plugins": "plugins"},
)
