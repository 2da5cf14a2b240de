"""Print each runtime dependency of pyproject.toml, pinned to its lower bound, for `pip -r`."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
for requirement in project["project"]["dependencies"]:
    versions, semicolon, marker = requirement.partition(";")
    # A line that only rules a release out leaves the bound to the package that needs it.
    if ">=" not in versions and not re.search("[!=]=", versions):
        sys.exit(f"{requirement!r} has no lower bound. Give it one with >=.")
    print(versions.replace(">=", "==") + semicolon + marker)
