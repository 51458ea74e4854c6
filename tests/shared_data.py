"""Other people's files, which live beside the checkout and are never committed."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("CDR_DATA", ROOT.parent / "shared" / "data"))
