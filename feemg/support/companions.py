"""The files that are read when a user names one: a header's data, or a folder's surfaces."""

import re
from pathlib import Path

from feemg.support.files import existing_file

SURFACE_SUFFIXES = (".stl", ".ply", ".obj")
_SIBLINGS = {".hdr": (".img",), ".img": (".hdr",), ".xdmf": (".h5",)}
_POINTERS = {
    ".mhd": rb"(?im)^ElementDataFile\s*=\s*(.+?)\s*$",
    ".nhdr": rb"(?im)^data ?file:\s*(.+?)\s*$",
}


def surfaces_in(folder: Path) -> list[Path]:
    """Without the hidden twins that macOS leaves."""
    files = (file for file in sorted(folder.iterdir()) if not file.name.startswith("."))
    return [file for file in files if file.suffix.lower() in SURFACE_SUFFIXES and file.is_file()]


def files_behind(path: Path) -> list[Path]:
    if path.is_dir():
        return surfaces_in(path)
    suffix = existing_file(path).suffix.lower()
    others = [path.with_suffix(sibling) for sibling in _SIBLINGS.get(suffix, ())]
    if suffix in _POINTERS:
        others += [
            path.parent / name.decode(errors="replace") for name in re.findall(_POINTERS[suffix], path.read_bytes())
        ]
    return [path, *(file for file in dict.fromkeys(others) if file.is_file())]
