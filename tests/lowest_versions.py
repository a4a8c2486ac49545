"""Print pip constraints that hold each of lzoom's direct dependencies at its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]

for requirement in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["cluster"]:
    bound = re.match(r"([\w.-]+)>=([\d.]+)", requirement)
    if bound is None:
        sys.exit(f"{requirement} has no lower bound; write it as NAME>=VERSION in pyproject.toml.")
    print(f"{bound[1]}=={bound[2]}")
