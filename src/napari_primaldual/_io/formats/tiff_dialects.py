"""What ImageJ and the programs of microscope makers say in a TIFF's tags."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ..._convex.arrays import Array
from ..._inputs.description import Channel, Description, Objective
from ..image_file import NOTHING
from ..units import calibrated, contrast, known, number, positive, size_from_density, text

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}


def describe(file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> Description:
    """For any TIFF but an OME-TIFF."""
    page = series.keyframe
    if file.is_lsm:
        return _lsm(file.lsm_metadata)
    if file.imagej_metadata:
        return _imagej(
            file.imagej_metadata, page, dict(zip(series.axes, series.shape, strict=True))
        )
    if file.is_metaseries:
        return _metaseries(file.metaseries_metadata.get("PlaneInfo", {}))
    if file.is_stk:
        return _stk(file.stk_metadata)
    if file.is_svs:
        return _aperio(file.pages.first.description)
    if file.is_fluoview and file.fluoview_metadata:
        return _fluoview(file.fluoview_metadata)
    return _plain(page)


def _plain(page: tifffile.TiffPage) -> Description:
    unit = _RESOLUTION_UNITS.get(page.resolutionunit, "")
    sizes = {a: size_from_density(n, unit) for a, n in zip("XY", page.resolution, strict=True)}
    return replace(NOTHING, sizes=known(sizes), channels=(Channel(color=_tint(page.colormap)),))


def _tint(table: Array | None) -> tuple[int, int, int] | None:
    """The colour to which a look-up table of shape (3, n) rises from black, if it is of one hue."""
    if table is None or np.ndim(table) != 2 or not np.any(table):
        return None
    levels = table / (257 if table.max() > 255 else 1)
    even = np.outer(levels[:, -1], np.linspace(0, 1, levels.shape[1]))
    red, green, blue = (round(level) for level in levels[:, -1])
    return (red, green, blue) if np.abs(levels - even).max() <= 2 else None


def _imagej(
    stated: Mapping[str, Any], page: tifffile.TiffPage, lengths: Mapping[str, int]
) -> Description:
    unit = str(
        stated.get("unit", "cm" if page.resolutionunit == tifffile.RESUNIT.CENTIMETER else "")
    )
    units = {"X": unit, "Y": stated.get("yunit", unit), "Z": stated.get("zunit", unit)}
    steps = {a: 1 / n for a, n in zip("XY", page.resolution, strict=True) if n}
    # ImageJ leaves out a depth of exactly one unit.
    steps["Z"] = abs(number(stated.get("spacing", 1)) or 0)
    sizes = known({a: calibrated(a, step, units[a]) for a, step in steps.items()})
    printed = unit in ("inch", "cm") and not size_from_density(page.resolution[0], unit)
    if printed or (not unit and "spacing" not in stated and steps.get("X") == steps.get("Y")):
        sizes, steps = {}, dict.fromkeys("ZYX", 1.0)
    origin = {}
    for a in "ZYX":
        if (pixels := number(stated.get(f"{a.lower()}origin"))) is not None:
            origin[a] = -pixels * sizes.get(a, steps.get(a, 1))
    guesses = []
    if "Z" in lengths and "Z" in sizes and "spacing" not in stated:
        guesses.append(
            f"The file gives no step along Z. It was taken as 1 {units['Z']}, as ImageJ does; "
            "give --spacing if that is wrong."
        )
    if "Z" in lengths and not {"frames", "spacing", "hyperstack"} & set(stated):
        guesses.append(
            f"ImageJ calls the {lengths['Z']} images of this stack slices, as it does those of "
            "any plain stack. They were taken as Z; give --axes if they are frames."
        )
    interval = calibrated("T", stated.get("finterval"), stated.get("tunit", "s"))
    return Description(
        axes="",
        sizes=sizes | known({"T": interval}),
        proportions={} if sizes else {a: step for a, step in steps.items() if step},
        origin=dict.fromkeys("ZYX", 0.0) | origin,
        channels=_imagej_channels(stated, page, lengths.get("C", 1)),
        guesses=tuple(guesses),
    )


def _imagej_channels(
    stated: Mapping[str, Any], page: tifffile.TiffPage, count: int
) -> tuple[Channel, ...]:
    tables = stated.get("LUTs", [page.colormap] if count == 1 else [])
    tables = [tables] if isinstance(tables, np.ndarray) and tables.ndim == 2 else tables
    # With several channels, min and max are those of whichever was shown last.
    ranges = stated.get("Ranges", (stated.get("min"), stated.get("max")) if count == 1 else ())
    labels = stated.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    channels = []
    for c in range(count):
        # A label names a channel only if all of its planes bear it.
        names = {label.partition("\n")[0] for label in labels[c::count]}
        channels.append(
            Channel(
                name=text(names.pop()) if len(names) == 1 and count > 1 else None,
                color=_tint(tables[c]) if c < len(tables) else None,
                contrast=contrast(*ranges[2 * c : 2 * c + 2]) if 2 * c + 1 < len(ranges) else None,
            )
        )
    return tuple(channels)


def _lsm(stated: Mapping[str, Any]) -> Description:
    sizes = {a: calibrated(a, stated[f"VoxelSize{a}"], "m") for a in "ZYX"}
    shown = stated.get("ChannelColors", {})
    lens = text(stated.get("ScanInformation", {}).get("Objective"))
    engraved = re.search(r"([\d.]+)x/([\d.]+)", lens or "")
    return Description(
        axes="",
        sizes=known(sizes | {"T": calibrated("T", stated.get("TimeIntervall"), "s")}),
        frame_times=_since_first(stated.get("TimeStamps", ()), stated["DimensionTime"]),
        channels=tuple(
            # Black would hide the channel, and is what transmitted light is given.
            Channel(name=text(name), color=(r, g, b) if r or g or b else None)
            for name, (r, g, b, _) in zip(
                shown.get("ColorNames", ()), shown.get("Colors", ()), strict=False
            )
        ),
        objective=Objective(
            name=lens,
            magnification=positive(engraved[1]) if engraved else None,
            na=positive(engraved[2]) if engraved else None,
        ),
    )


def _since_first(times: Array, count: int) -> tuple[float, ...]:
    return tuple(float(time - times[0]) for time in times) if len(times) == count else ()


def _metaseries(stated: Mapping[str, Any]) -> Description:
    unit = stated.get("spatial-calibration-state") and stated.get("spatial-calibration-units")
    sizes = {a: calibrated(a, stated.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}
    channel = Channel(
        name=text(stated.get("_IllumSetting_")),
        contrast=contrast(stated.get("scale-min"), stated.get("scale-max")),
    )
    objective = Objective(
        name=text(stated.get("_MagSetting_")),
        na=positive(stated.get("_MagNA_")),
        immersion_index=positive(stated.get("_MagRI_")),
    )
    return Description(axes="", sizes=known(sizes), channels=(channel,), objective=objective)


def _stk(stated: Mapping[str, Any]) -> Description:
    unit = stated.get("SpatialCalibration") and stated.get("CalibrationUnits")
    sizes = {a: calibrated(a, stated.get(f"{a}Calibration"), unit) for a in "YX"}
    depths = set(map(float, stated.get("ZDistance", ())))
    sizes["Z"] = calibrated("Z", depths.pop(), "µm") if len(depths) == 1 and unit else None
    dates = stated.get("DatetimeCreated")
    times = () if dates is None else tuple((dates - dates[0]) / np.timedelta64(1, "s"))
    return Description(axes="", sizes=known(sizes), frame_times=times)


def _aperio(description: str) -> Description:
    stated = dict(re.findall(r"\|(\w+) = ([^|]*)", description))
    return Description(
        axes="",
        sizes=known(dict.fromkeys("YX", positive(stated.get("MPP")))),
        objective=Objective(magnification=positive(stated.get("AppMag"))),
    )


def _fluoview(stated: Mapping[str, Any]) -> Description:
    steps = {str(name).upper(): (step, unit) for name, _, _, step, unit in stated["Dimensions"]}
    steps |= {"T": steps["TIME"]} if "TIME" in steps else {}
    sizes = {a: calibrated(a, *steps[a]) for a in "TZYX" if a in steps}
    return Description(axes="", sizes=known(sizes))
