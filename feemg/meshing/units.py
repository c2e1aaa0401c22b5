"""Units of users' geometry files."""

from pathlib import Path

from feemg.support.errors import bad_value

MM_PER_UNIT = {"m": 1000.0, "cm": 10.0, "mm": 1.0, "um": 0.001}
_PLAUSIBLE_MM = (20.0, 800.0)


def require_plausible_size(extent_mm: float, unit: str, file: Path) -> None:
    low, high = _PLAUSIBLE_MM
    if not low <= extent_mm <= high:
        fits = [name for name, size in MM_PER_UNIT.items() if low <= extent_mm / MM_PER_UNIT[unit] * size <= high]
        remedy = f"the body in {file} would be {extent_mm:.3g} mm long, outside {low:g} to {high:g} mm"
        raise bad_value("anatomy.unit", unit, remedy + (f'; is its unit "{fits[-1]}"?' if fits else "; check the file"))
