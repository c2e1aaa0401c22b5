"""The folders in which compiled code and prepared scans are kept from run to run."""

import hashlib
import os
import tempfile
from functools import cache
from pathlib import Path


def cache_folder(name: str, root: str = "") -> Path | None:
    """Make this folder in `root`, or else in the user's cache. Returns None if it cannot be written."""
    try:
        folder = Path(root or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "feemg" / name
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


@cache
def source_digest() -> str:
    """Return a name for the content of all of feemg's source."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
