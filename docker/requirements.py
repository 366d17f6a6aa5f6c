"""Print what building and running Underlay needs, so that an image can install it in one layer."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
print(*project["build-system"]["requires"], *project["project"]["dependencies"], sep="\n")
