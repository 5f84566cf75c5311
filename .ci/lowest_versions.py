"""Prints each lower bound in pyproject.toml, those of the extras too, as an exact pin."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [extras[name] for name in extras.keys() - {"bench", "dev"}]
for requirement in sorted(set(project["dependencies"]).union(*for_users)):
    if ">=" not in requirement:
        raise SystemExit(f"pyproject.toml: {requirement} needs a lower bound")
    print(requirement.replace(">=", "=="))
