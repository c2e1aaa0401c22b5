"""The files that are read when a user names one: a header's data, a mesh's other parts, or a folder's surfaces."""

import os
import re
from pathlib import Path

from feemg.support.files import existing_file

SURFACE_SUFFIXES = (".stl", ".ply", ".obj")
_SIBLINGS = {".hdr": (".img",), ".img": (".hdr",), ".xdmf": (".h5",), ".node": (".ele",), ".ele": (".node",)}
_XDMF = rb"""(?i)Format\s*=\s*["'](?:HDF|Binary)["'][^>]*>\s*([^<]+?)(?::/?[^:<\\]*)?\s*<|href\s*=\s*["']([^"']+)"""
_NASTRAN = rb"""(?im)^INCLUDE\s+['"]?([^'"\r\n]+)"""
_POINTERS = {
    ".mhd": rb"(?im)^ElementDataFile\s*=\s*(.+?)\s*$",
    ".nhdr": rb"(?im)^data ?file:\s*(.+?)\s*$",
    ".nrrd": rb"(?im)^data ?file:\s*(.+?)\s*$",
    ".mha": rb"(?im)^ElementDataFile\s*=\s*(.+?)\s*$",
    ".xdmf": _XDMF,
    ".xmf": _XDMF,
    ".inp": rb"""(?im)^\s*\*(?!\*).*,\s*input\s*=\s*"?([^",\r\n]+)""",
    ".bdf": _NASTRAN,
    ".nas": _NASTRAN,
}
_HOLDS_POINTERS_TOO = (".inp", ".bdf", ".nas")


def surfaces_in(folder: Path) -> list[Path]:
    """Without the hidden twins that macOS leaves."""
    files = (file for file in sorted(folder.iterdir()) if not file.name.startswith("."))
    return [file for file in files if file.suffix.lower() in SURFACE_SUFFIXES and file.is_file()]


def files_behind(path: Path) -> list[Path]:
    if path.is_dir():
        return surfaces_in(path)
    suffix = existing_file(path).suffix.lower()
    found = [path, *filter(Path.is_file, (path.with_suffix(sibling) for sibling in _SIBLINGS.get(suffix, ())))]
    for file in found:  # which grows on the way
        if suffix in _POINTERS and (file == path or suffix in _HOLDS_POINTERS_TOO):
            names = (match[match.lastindex or 0] for match in re.finditer(_POINTERS[suffix], file.read_bytes()))
            for other in (file.parent / name.decode(errors="replace").strip() for name in names):
                if os.path.isfile(other) and not any(map(other.samefile, found)):  # noqa: PTH113  (any text may be tried)
                    found.append(other)
    return found
