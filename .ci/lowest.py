"""Print the lower bound of every dependency and extra as an exact pin, for `pip --constraint`."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [extras[name] for name in extras.keys() - {"all", "test", "docs", "dev"}]
for requirement in sorted(sum(for_users, project["dependencies"])):
    found = re.fullmatch(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)[^;]*(;.*)?", requirement)
    if not found:
        raise SystemExit(f"{requirement} has no lower bound.")
    print(f"{found[1]}=={found[2]}{found[3] or ''}")
