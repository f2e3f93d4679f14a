"""Reads TIFF files of any maker: plain, ImageJ, OME, LSM, MetaMorph, ScanImage and slides."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from pathlib import Path
from types import EllipsisType
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..._convex.arrays import Array, DType, Shape, Sliceable
from ..._inputs.description import Description
from ..image_file import UNNAMED, Picture, Refused, pictures_in
from ..lazy_planes import EAGER_BYTES, regrouped
from ..stored_description import TIFF_TAG, decoded
from . import ome_xml, scanimage, tiff_dialects
from .own_results import kind_by_recipe, recipe_in, with_record
from .tiff_faults import check_whole, heeding_errors, recorded_planes
from .tiff_values import as_measured, axis_names

_MOST_PAGES_COMPARED = 2000
"""Of a longer plain stack, a few pages are compared, and the others taken to be like them."""
_PREVIEWS = ("Thumbnail", "Label", "Macro", "Map", "Overview")
_SLIDES = ("svs", "ndpi", "qpi", "bif", "philips", "avs")


def read_tiff(path: Path) -> list[Picture]:
    return _read(path, None)


def read_companion(path: Path) -> list[Picture]:
    """The images that an OME companion file describes."""
    return _read(ome_xml.first_file(path), path)


@dataclass(frozen=True)
class _Source:
    """How to open a file, in whichever process that happens."""

    path: Path
    xml: str | None = None
    """OME-XML that is in another file."""
    ignored: tuple[str, ...] = ()
    """tifffile's ways to make series of pages that do not suit this file."""

    def open(self) -> tifffile.TiffFile:
        file = tifffile.TiffFile(self.path, omexml=self.xml)
        for kind in self.ignored:
            setattr(file, f"is_{kind}", False)
        return file


@dataclass(frozen=True)
class _Plan:
    """What a first look at a file finds. With `outer`, its pages are sorted here."""

    source: _Source
    outer: Sequence[tuple[str, int]] = ()
    """The name and the planned length of each axis along which the pages lie."""
    notes: tuple[str, ...] = ()


def _read(path: Path, companion: Path | None) -> list[Picture]:
    with heeding_errors() as notes:
        with tifffile.TiffFile(path) as file:
            plan = _plan(path.absolute(), file, companion)
            settings = scanimage.settings_of(file)
            imagej = file.imagej_metadata or {}
            by_tifffile = file.is_shaped or (
                file.is_ome and file.pages.first.software == "tifffile.py"
            )
            recipe, record = recipe_in(file), file.pages.first.tags.valueof(TIFF_TAG)
        with plan.source.open() as file:
            file.imagej_metadata = imagej
            chosen = list(_images(file))
            lazy = sum(series.nbytes for _, _, series in chosen) > EAGER_BYTES
            found = []
            for (number, level, series), stated in zip(chosen, _stated(file, chosen), strict=True):
                check_whole(file, series)
                recorded = recorded_planes(series)
                data = _pixels(plan.source, series, number, level, lazy)
                names, doubts = axis_names(series, by_tifffile)
                if settings and len(chosen) == 1 and series.axes == "IYX":
                    pictures = _scanned(data, settings, series.keyframe, stated[0])
                elif plan.outer:
                    if len(chosen) > 1 or series.axes[0] != "I":
                        raise ValueError("its planes are not all alike")
                    pictures = _sorted(data, plan.outer, names[1:], stated[0])
                else:
                    pictures = pictures_in(
                        data, names, stated if stated[1:] else stated[0], recorded
                    )
                for picture in pictures:
                    picture = _with_imagej_interval(picture, stated[0]) if imagej else picture
                    picture = as_measured(picture, series.keyframe, imagej).noting(*doubts)
                    found.append(picture)
    if decoded(record):
        found = [_without_doubt(with_record(picture, record)) for picture in found]
    elif recipe:
        found = [_by_recipe(picture, recipe, path, imagej) for picture in found]
    return [picture.noting(*plan.notes, *notes) for picture in found]


def _plan(path: Path, file: tifffile.TiffFile, companion: Path | None) -> _Plan:
    if file.is_ome or companion:
        return _ome_plan(path, companion or ome_xml.companion_of(path, file.ome_metadata))
    if scanimage.settings_of(file):
        return _Plan(_Source(path, ignored=("scanimage",)))
    if file.is_mmstack or file.is_ndtiff:
        return _Plan(_Source(path))
    if stated := file.imagej_metadata:
        lengths = {"T": "frames", "Z": "slices", "C": "channels"}
        outer = [(a, stated[key]) for a, key in lengths.items() if stated.get(key, 1) > 1]
        plain = file.pages.first.samplesperpixel == 1 or "channels" not in stated
        short = 1 < len(file.pages) < prod(n for _, n in outer)
        if plain and short and stated.get("order", "czt") == "czt":
            return _Plan(_Source(path, ignored=("imagej", "shaped")), outer)
    elif file.is_shaped and _was_appended(file.series):
        first = file.series[0]
        names = [UNNAMED if a in "QI" else a for a in first.axes[: -first.keyframe.ndim]]
        outer = [(UNNAMED, len(file.series)), *zip(names, first.shape, strict=False)]
        return _Plan(_Source(path, ignored=("shaped",)), outer)
    few = not file.is_shaped and len(file.pages) <= _MOST_PAGES_COMPARED
    return _Plan(_Source(path, ignored=("uniform",) if few else ()))


def _ome_plan(path: Path, companion: Path | None) -> _Plan:
    if companion is None:
        return _Plan(_Source(path))
    if not companion.is_file():
        note = (
            f"Its axes and voxel size are in {companion.name}, which is not beside it. Only this "
            "file's pixels were read; give --axes and --spacing, or put that file back."
        )
        return _Plan(_Source(path, ignored=("ome",)), notes=(note,))
    # tifffile takes the identity at the root of the XML for that of the file that it opened.
    root = ElementTree.fromstring(ome_xml.xml_in(companion) or "")
    root.set("UUID", "companion")
    xml = ElementTree.tostring(root, "unicode")
    return _Plan(_Source(path, xml, ignored=("shaped",)))


def _was_appended(every: Sequence[tifffile.TiffPageSeries]) -> bool:
    """Whether these are the steps of one recording, which were written one at a time."""
    forms = {(one.shape, one.axes, one.keyframe.hash) for one in every}
    special = any(one.name or one.is_truncated or one.is_pyramidal for one in every)
    alike = len(every) > 1 and len(forms) == 1 and not special
    return alike and every[0].shape[-every[0].keyframe.ndim :] == every[0].keyframe.shape


def _images(file: tifffile.TiffFile) -> Iterator[tuple[int, int, tifffile.TiffPageSeries]]:
    """The number, the level and the pages of each series that is not a preview of another."""
    for number, series in enumerate(file.series):
        preview = series.keyframe.is_reduced or (
            series.kind in _SLIDES and series.name in _PREVIEWS
        )
        if number and preview:
            continue
        yield number, 0, series
        # tifffile takes any image of half the size for a coarser level.
        for level, other in enumerate(series.levels[1:] if series.kind == "generic" else (), 1):
            page = other.keyframe
            if not (page.is_reduced or page.is_tiled or page.is_subifd):
                yield number, level, other


def _stated(
    file: tifffile.TiffFile, chosen: Sequence[tuple[int, int, tifffile.TiffPageSeries]]
) -> Iterator[list[Description]]:
    """For each series, what holds for all of it, or for each of its positions."""
    if not (file.is_ome and file.series[0].kind in ("ome", "mmstack")):
        for _, _, series in chosen:
            stated = tiff_dialects.describe(file, series)
            yield [replace(stated, name=series.name or None) if len(chosen) > 1 else stated]
        return
    root = ElementTree.fromstring(file.ome_metadata)
    images = ome_xml.images_of(root)
    for number, _, series in chosen:
        if series.kind == "mmstack":
            each = [ome_xml.describe(root, image) for image in images]
            if len(each) != (series.shape[series.axes.index("R")] if "R" in series.axes else 1):
                each = [replace(one, name=None, origin={}, frame_times=()) for one in each[:1]]
            yield each or [tiff_dialects.describe(file, series)]
        elif len(images) == len(file.series):
            stated = ome_xml.describe(root, images[number])
            # OME counts a further axis, such as the phase, along T or another of its own.
            yield [replace(stated, frame_times=()) if set(series.axes) - set("TZCYXS") else stated]
        else:  # Some images have no planes.
            named = [one for one in images if series.name and one.get("Name") == series.name]
            if len(named) != 1:
                raise Refused(
                    f"It describes {len(images)} images, but the pixels of only "
                    f"{len(file.series)} were found. Put all its files in one folder."
                )
            note = f"Only {len(file.series)} of the {len(images)} images described were found."
            yield [replace(ome_xml.describe(root, named[0]), guesses=(note,))]


def _sorted(
    pages: Sliceable, outer: Sequence[tuple[str, int]], inner: Sequence[str], stated: Description
) -> Iterator[Picture]:
    """The pictures of pages that lie along the axes `outer`, for as long as there are pages."""
    numbers = np.arange(prod(n for _, n in outer)).reshape([n for _, n in outer])
    recorded = (numbers < pages.shape[0]).reshape(numbers.shape + (1,) * len(inner))
    data = regrouped(pages, np.minimum(numbers, pages.shape[0] - 1))
    return pictures_in(data, [*(name for name, _ in outer), *inner], stated, recorded)


def _scanned(
    pages: Sliceable, settings: dict[str, object], first: tifffile.TiffPage, stated: Description
) -> Iterator[Picture]:
    scan = scanimage.scan_of(settings, pages.shape[0], first.description)
    sizes = {**stated.sizes, **scan.sizes}
    stated = replace(stated, sizes=sizes, channels=scan.channels, guesses=scan.notes)
    return pictures_in(regrouped(pages, scan.pages), [*scan.names, "Y", "X"], stated)


def _with_imagej_interval(picture: Picture, stated: Description) -> Picture:
    """ImageJ keeps a frame interval for slices too, which holds if the user calls them frames."""
    if "T" in stated.sizes and set(picture.description.axes) & set("TZ") == {"Z"}:
        return picture.changed(sizes={**picture.description.sizes, "T": stated.sizes["T"]})
    return picture


def _by_recipe(
    picture: Picture, recipe: Mapping[str, object], path: Path, imagej: Mapping[str, object]
) -> Picture:
    """A result without a record has a step along Z only if it says so."""
    sizes = dict(picture.description.sizes)
    if imagej and "spacing" not in imagej:
        sizes.pop("Z", None)
    return _without_doubt(picture.changed(sizes=sizes, kind=kind_by_recipe(picture, recipe, path)))


def _without_doubt(picture: Picture) -> Picture:
    """Our own results state their axes and steps, so none of those was guessed."""
    notes = picture.description.guesses
    return picture.changed(guesses=tuple(note for note in notes if "; give --" not in note))


def _pixels(
    source: _Source, series: tifffile.TiffPageSeries, number: int, level: int, lazy: bool
) -> Sliceable:
    if not lazy:
        return series.asarray()
    dtype = np.dtype(series.parent.byteorder + series.dtype.char)
    here = not series.is_multifile and series.keyframe.parent is series.parent
    offset = series.dataoffset if here and series.transform is None else None
    return _LazySeries(source, number, level, series.shape, dtype, offset)


@dataclass(frozen=True)
class _LazySeries:
    """A series that is read where it is sliced, in whichever process that happens."""

    source: _Source
    number: int
    level: int
    shape: Shape
    dtype: DType
    offset: int | None
    """Where the pixels start, if they are stored as one plain block."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(
        self, index: tuple[int | slice | EllipsisType, ...] | int | slice | EllipsisType
    ) -> Array:
        if self.offset is None:
            return self._decoder[index]
        # Mapped anew each time, so that pages that were read do not stay in this process.
        mapped = np.memmap(self.source.path, self.dtype, "r", self.offset, self.shape)
        return np.array(mapped[index])

    @cached_property
    def _decoder(self) -> Sliceable:
        import zarr

        with heeding_errors(), self.source.open() as file:
            return zarr.open(file.series[self.number].aszarr(level=self.level), mode="r")

    def __reduce__(self) -> tuple[type["_LazySeries"], tuple[object, ...]]:
        """Pickle it without the decoder, which holds an open file."""
        fields = (self.source, self.number, self.level, self.shape, self.dtype, self.offset)
        return type(self), fields
