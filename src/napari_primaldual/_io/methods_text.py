"""A paragraph for the methods of a paper, from the steps that an image remembers."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PureWindowsPath

_SOLVER = "Chambolle and Pock, J. Math. Imaging Vis. 40, 120–145, 2011"
_DONE = {
    "denoise": "Images were denoised",
    "fuse": "Repeated frames were fused into one denoised image",
    "inpaint": "Masked pixels were filled in from their surroundings",
    "deconvolve": "Images were deconvolved",
    "zoom": "Images were resampled onto a finer grid",
    "optical_flow": "Motion was measured as optical flow",
    "optical_flow_series": "Motion between frames was measured as optical flow",
    "correct_drift": "Drift was corrected by correlating each frame with a template",
    "stabilize": "Frames were aligned by their drift, and then by optical flow",
    "segment": "Images were segmented with a convex Potts model",
    "refine_labels": "Label borders were refined with a convex Potts model",
}
_SOURCES = {
    "tv": "Rudin, Osher and Fatemi, Physica D 60, 259–268, 1992",
    "tgv": "Bredies, Kunisch and Pock, SIAM J. Imaging Sci. 3, 492–526, 2010",
}
_UNSTATED = ("axes", "recenter")
_LONGEST_LIST = 8
"""A longer one, such as a list of hot pixels, is only counted."""


def methods_text(history: Sequence[str]) -> str:
    """Each step with the values that it used. It is empty for an image that remembers none."""
    steps = list(filter(None, map(_step, history)))
    if not steps:
        return ""
    versions = " and ".join(dict.fromkeys(version for _, version, _ in steps))
    opening = f"Images were processed with napari-primaldual {versions}"
    if any(task != "correct_drift" for task, _, _ in steps):
        opening += f", which uses a primal-dual method ({_SOLVER})"
    return " ".join([f"{opening}.", *(_sentence(task, used) for task, _, used in steps)])


def _step(text: str) -> tuple[str, str, Mapping[str, object]] | None:
    """Its task, its version and its parameters, or None for what no release wrote."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        stored = json.loads(text)
        return str(stored["task"]), str(stored["version"]), dict(stored["parameters"])
    return None


def _sentence(task: str, used: Mapping[str, object]) -> str:
    stated = {name: value for name, value in used.items() if name not in _UNSTATED}
    sides = stated.pop("spacing", None)
    if isinstance(sides, list) and len(set(sides)) > 1:
        stated["voxel_proportions"] = sides
    if "classifier" in stated:  # A paper has no use for its folder.
        stated["classifier"] = PureWindowsPath(str(stated["classifier"])).name
    if source := _SOURCES.get(str(stated.get("regularizer"))):
        stated["regularizer"] = f"{stated['regularizer']} [{source}]"
    done = _DONE.get(task, f"The step {task} was run")
    if task == "deconvolve" and "psf" not in used:  # A model is among the values.
        done += " with a point spread function that was given as an image"
    return f"{done} ({values})." if (values := _listed(stated)) else f"{done}."


def _listed(values: Mapping[str, object]) -> str:
    known = ((name, value) for name, value in values.items() if value not in (None, [], {}))
    return "; ".join(f"{name.replace('_', ' ')} {_in_words(value)}" for name, value in known)


def _in_words(value: object) -> str:
    if isinstance(value, Mapping):
        return f"[{_listed(value)}]"
    if isinstance(value, list):
        many = len(value) > _LONGEST_LIST
        return f"({len(value)} values)" if many else ", ".join(map(_in_words, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
