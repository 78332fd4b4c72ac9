"""The files that the release wrote, and what it read back from them."""

import json
from pathlib import Path

FIXTURES = Path(__file__).parent / "fixtures"
INTERFACE = json.loads((FIXTURES / "interface.json").read_text())
CONTENTS = json.loads((FIXTURES / "contents.json").read_text())
