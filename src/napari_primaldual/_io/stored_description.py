"""Completes what a format's own fields say with the record that our results keep beside them.

A reader describes an image from the format's fields, and then calls `completed` with the record:
the text of the tag `TIFF_TAG` on a TIFF's first page, the attribute `ZARR_ATTRIBUTE` of an
OME-Zarr image, or `record_in_png`. The record's form is in `_inputs/description_format.py`.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._chunking.ome_zarr import RECORD_ATTRIBUTE
from .._inputs.description import Channel, Description, Objective
from .._inputs.description_format import FORMAT, from_plain

TIFF_TAG = 65321
"""One of the numbers that TIFF leaves to private use, and clear of those of Hamamatsu's NDPI."""
ZARR_ATTRIBUTE = RECORD_ATTRIBUTE
PNG_KEYWORD = b"napari-primaldual\0"
"""What the text chunk that holds the record starts with."""
_PNG_END_BYTES = 12

_Value = TypeVar("_Value")
_Part = TypeVar("_Part", Channel, Objective)


def decoded(record: object) -> Mapping[str, object]:
    """A record, from JSON text or as it is. It is empty if it is damaged or of a later format."""
    if isinstance(record, str | bytes):
        try:
            record = json.loads(record)
        except (ValueError, RecursionError):
            return {}
    return record if isinstance(record, Mapping) and record.get("format") == FORMAT else {}


def add_to_png(path: Path, record: Mapping[str, object]) -> None:
    """As a text chunk before the one that ends the file."""
    raw, text = path.read_bytes(), PNG_KEYWORD + json.dumps(record).encode()
    chunk = len(text).to_bytes(4) + b"tEXt" + text + zlib.crc32(b"tEXt" + text).to_bytes(4)
    path.write_bytes(raw[:-_PNG_END_BYTES] + chunk + raw[-_PNG_END_BYTES:])


def record_in_png(raw: bytes) -> bytes | None:
    at = raw.find(b"tEXt" + PNG_KEYWORD)
    if at < 4:
        return None
    return raw[at + 4 + len(PNG_KEYWORD) : at + 4 + int.from_bytes(raw[at - 4 : at], "big")]


def completed(own: Description, shape: Sequence[int], record: object) -> Description:
    """`own`, which is from the format's fields, with what only the record knows.

    A field that was changed since it was written wins. A record that is absent, damaged, or made
    for an image of another shape is ignored.
    """
    fields = decoded(record)
    lengths = dict(zip(own.axes, shape, strict=True))
    try:
        kept, stated = from_plain(fields.get("description")), from_plain(fields.get("stated"))
    except ValueError:
        return own
    if fields.get("lengths", {}) != {a: n for a, n in lengths.items() if n > 1}:
        return own
    own = _as_stated(own, stated, kept.frame_times)
    kind = kept.kind if own.kind in ("intensity", stated.kind) else own.kind
    if kind in ("rgb", "flow") and "C" not in own.axes:
        kind = own.kind
    count = 1 if kind == "rgb" else lengths.get("C", 1)
    corrected = [a for a in own.axes if not _same(own.sizes.get(a), stated.sizes.get(a))]
    corrected += [a for a in own.proportions if not _same(own.proportions[a], _step(stated, a))]
    # What went with a step that was corrected no longer holds.
    lasting = [a for a in own.axes if a not in corrected]

    def by_axis(name: str) -> dict[str, float]:
        now, then, true = (getattr(one, name) for one in (own, stated, kept))
        # An origin of zero that nobody knew is only the format's default.
        found = {a: now.get(a) for a in corrected if now.get(a) or a in true}
        found |= {a: _chosen(now.get(a), then.get(a), true.get(a)) for a in lasting}
        return {a: value for a, value in found.items() if value is not None}

    times = kept.frame_times if "T" in lasting and len(kept.frame_times) == lengths["T"] else ()
    if own.frame_times and not _same(own.frame_times, times):
        times = own.frame_times
    each = (_padded(one.channels, count) for one in (own, stated, kept))
    channels = tuple(_merged(*three) for three in zip(*each, strict=True))
    objective = _merged(*(one.objective or Objective() for one in (own, stated, kept)))
    return replace(
        own,
        kind=kind,
        sizes=by_axis("sizes"),
        proportions=by_axis("proportions"),
        origin=by_axis("origin"),
        frame_times=times,
        channels=channels if set(channels) != {Channel()} else (),
        objective=objective if objective != Objective() else None,
        name=_chosen(own.name, stated.name, kept.name),
        history=kept.history,
    )


def _as_stated(own: Description, stated: Description, times: tuple[float, ...]) -> Description:
    """Undo what a reader makes of the fields, so that they compare with what was written.

    It leaves out an origin of zero and equal proportions, and takes an interval from the times.
    """
    sizes = dict(own.sizes)
    if own.frame_times and _same(own.frame_times, times):
        mean = float(np.diff(times).mean())
        if _same(sizes.get("T", mean), mean):
            sizes.pop("T", None)
            sizes |= {a: size for a, size in stated.sizes.items() if a == "T"}
    unitless = () if set(sizes) - {"T"} else stated.proportions
    shifted = [a for a, at in stated.origin.items() if at and (a in sizes or a in unitless)]
    return replace(
        own,
        sizes=sizes,
        proportions={**dict.fromkeys(unitless, 1.0), **own.proportions},
        origin={**dict.fromkeys(shifted, 0.0), **own.origin},
    )


def _step(description: Description, axis: str) -> float:
    return description.proportions.get(axis, 1.0)


def _padded(channels: tuple[Channel, ...], count: int) -> tuple[Channel, ...]:
    return channels if len(channels) == count else (Channel(),) * count


def _merged(own: _Part, stated: _Part, kept: _Part) -> _Part:
    then, true = asdict(stated), asdict(kept)
    return replace(own, **{k: _chosen(now, then[k], true[k]) for k, now in asdict(own).items()})


def _chosen(own: _Value | None, stated: _Value | None, kept: _Value | None) -> _Value | None:
    """The record's value, unless the format's field now says something else than it did."""
    return kept if own is None or _same(own, stated) else own


def _same(first: Any, second: Any) -> bool:
    """Whether two texts, numbers or tuples agree, as far as a format's fields keep digits."""
    if first is None or second is None:
        return first is second
    if isinstance(first, str):
        return bool(first.split() == second.split())
    return np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-6, 0)
