"""Numbers, units and colours as files spell them. What is absent or makes no sense is None."""

import math
import re
from collections.abc import Mapping
from typing import TypeVar

_Value = TypeVar("_Value")

_MICROMETERS = {
    **dict.fromkeys(["µm", "μm", "um", "\\u00b5m", "\\u03bcm", "micron", "micrometer"], 1.0),
    **dict.fromkeys(["pm", "picometer"], 1e-6),
    **dict.fromkeys(["å", "\\u212b", "\\u00c5", "angstrom", "ångström"], 1e-4),
    **dict.fromkeys(["nm", "nanometer"], 1e-3),
    **dict.fromkeys(["mm", "millimeter"], 1e3),
    **dict.fromkeys(["cm", "centimeter"], 1e4),
    **dict.fromkeys(["dm", "decimeter"], 1e5),
    **dict.fromkeys(["m", "meter"], 1e6),
    **dict.fromkeys(["in", "inch", "inches"], 25400.0),
}
_SECONDS = {
    **dict.fromkeys(["ps", "picosecond"], 1e-12),
    **dict.fromkeys(["ns", "nsec", "nanosecond"], 1e-9),
    **dict.fromkeys(["µs", "μs", "us", "\\u00b5s", "µsec", "usec", "microsecond"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisec", "millisecond"], 1e-3),
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
    **dict.fromkeys(["d", "day"], 86400.0),
}
_PRINTING_DPI = (1, 2.54, 72, 75, 96, 100, 120, 144, 150, 180, 192, 200, 240, 300, 350, 600, 1200)
"""What screens, printers and cameras put in a file that has no pixel size."""
_FINEST_PRINTING_DPI = 2400


def number(value: object) -> float | None:
    try:
        found = float(str(value))
    except ValueError:
        return None
    return found if math.isfinite(found) else None


def positive(value: object) -> float | None:
    found = number(value)
    return found if found and found > 0 else None


def text(value: object) -> str | None:
    """A name with single spaces."""
    return " ".join(value.split()) or None if isinstance(value, str) else None


def known(values: Mapping[str, _Value | None]) -> dict[str, _Value]:
    return {key: value for key, value in values.items() if value is not None}


def converted(letter: str, value: object, unit: object) -> float | None:
    """A place in micrometres, or along T a time in seconds."""
    units = _SECONDS if letter == "T" else _MICROMETERS
    name = str(unit).strip(" .").lower().replace("metre", "meter")
    factor = units.get(name) or (units.get(name.removesuffix("s")) if len(name) > 2 else None)
    found = number(value)
    return None if found is None or factor is None else _scaled(found, factor)


def _scaled(value: float, factor: float) -> float:
    """Without the stray last digit by which 700 nm would be 0.7000000000000001 µm."""
    return value if factor == 1 else float(f"{value * factor:.15g}")


def calibrated(letter: str, size: object, unit: object) -> float | None:
    """A step in micrometres, or along T in seconds. None where the size or the unit is unknown."""
    return abs(converted(letter, size, unit) or 0) or None


def wavelength(value: object, unit: object = "nm") -> float | None:
    return calibrated("X", positive(value), unit)


def size_from_density(pixels_per_unit: float, unit: str) -> float | None:
    """The pixel size that a resolution gives, unless it is that of a screen or a printer."""
    size = calibrated("X", 1 / pixels_per_unit, unit) if pixels_per_unit else None
    if size is None:
        return None
    dpi = _MICROMETERS["inch"] / size
    if unit.lower().startswith("in") and dpi <= _FINEST_PRINTING_DPI * 1.001:
        return None
    return None if any(abs(dpi / usual - 1) < 0.005 for usual in _PRINTING_DPI) else size


def contrast(black: object, white: object, scale: float = 1) -> tuple[float, float] | None:
    low, high = number(black), number(white)
    return None if low is None or high is None or low >= high else (low * scale, high * scale)


def color_of_number(value: int) -> tuple[int, int, int]:
    """From the lowest three bytes, of which red is the highest."""
    return (value >> 16) & 255, (value >> 8) & 255, value & 255


def color_of_hex(value: object) -> tuple[int, int, int] | None:
    """From RRGGBB or AARRGGBB, with or without a #."""
    digits = re.fullmatch(r"#?(?:[0-9a-f]{2})?([0-9a-f]{6})", str(value).lower())
    return color_of_number(int(digits[1], 16)) if digits else None
