"""Print pip constraints that pin each dependency to the floor that setup.cfg gives."""

import re
from pathlib import Path

metadata = (Path(__file__).parents[1] / "setup.cfg").read_text(encoding="utf-8")
floors = re.findall(r"^ +([\w-]+)>=([\d.]+)$", metadata, re.MULTILINE)
print("\n".join(sorted({f"{name}=={version}" for name, version in floors})))
# Later releases deprecate names that the oldest matplotlib uses.
print("pyparsing<3.3")
