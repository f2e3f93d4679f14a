"""What a paper says of each task. Each function gives the sentences for one step.

The first of them lacks its subject and the auxiliary verb, as in "denoised with ...".
"""

from collections.abc import Callable, Iterator, Mapping
from pathlib import PureWindowsPath
from typing import TypeAlias

from ..._execution.history import RESIDUAL
from .values import Used, channel_in_words, in_words, joined, sentence, with_numbers

Sentences: TypeAlias = Iterator[str]

CHAMBOLLE, RUDIN = "Chambolle and Pock, 2011", "Rudin et al., 1992"
BREDIES, GIBSON = "Bredies et al., 2010", "Gibson and Lanni, 1992"
REFERENCES = {
    BREDIES: "Bredies, Kunisch and Pock (2010), SIAM J. Imaging Sci. 3, 492–526",
    CHAMBOLLE: "Chambolle and Pock (2011), J. Math. Imaging Vis. 40, 120–145",
    GIBSON: "Gibson and Lanni (1992), J. Opt. Soc. Am. A 9, 154–166",
    RUDIN: "Rudin, Osher and Fatemi (1992), Physica D 60, 259–268",
}
"""Each citation in full, for the end of the paragraph."""

_REGULARIZERS = {
    "tv": f"total variation ({RUDIN})",
    "huber": f"a Huber form of total variation ({RUDIN})",
    "tgv": f"total generalised variation ({BREDIES})",
    "hessian": "a penalty on the Hessian",
    "bandlimited": "a penalty on the gradient and the Hessian of the specimen before optical blur",
    "bandlimited gradient": "a penalty on the gradient of the specimen before optical blur",
    "wavelet": "a sparsity penalty on stationary db2 wavelet coefficients",
    "curvelet": "a sparsity penalty on uniform discrete curvelet coefficients",
    "spline": "a thin-plate spline in tension",
    "steered": "a thin-plate spline that follows the local direction of structures",
}
_NOISES = {
    "gaussian": "The noise was modelled as Gaussian.",
    "poisson": "The noise was modelled as Poisson.",
    "impulse": "The noise was modelled as impulse noise, by an L1 data term.",
}
_MICROSCOPE = f"the theoretical point spread function of a {{}} microscope ({GIBSON})"
_PSFS = {
    "gaussian": "a Gaussian point spread function",
    "motion": "a straight streak as the point spread function",
    "widefield": _MICROSCOPE.format("wide-field"),
    "confocal": _MICROSCOPE.format("confocal"),
}
_BORDERS = {
    "nan": "Pixels that a moved frame did not cover were left empty.",
    "crop": "The series was cropped to the field that all frames share.",
    "edge": "Pixels that a moved frame did not cover were filled by continuing its edge.",
}


def _regularizer(used: Used) -> str:
    shape = [used.left.get(name) for name in ("regularizer", "blur", "curvature")]
    if shape == ["bandlimited", 0, 0]:  # Nothing is left of it but the gradient.
        used.left |= {"regularizer": "tv", "blur": None, "curvature": None}
    elif shape[0] == "bandlimited" and shape[2] == 0:
        used.left |= {"regularizer": "bandlimited gradient", "curvature": None}
    kind = used.choice("regularizer", _REGULARIZERS)
    numbers = {
        "weight": "weight {}",
        "huber": "Huber threshold {}",
        "blur": "blur {} pixels",
        "curvature": "curvature weight {}",
        "tension": "tension {}",
        "steering": "steering {}",
        "steering_scale": "steering scale {} pixels",
        "rim_smoothing": "smoothing of the rim {} pixels",
    }
    return with_numbers(kind, used.bracket(**numbers))


def _cameras(used: Used) -> list[Mapping[str, object]]:
    """One for all channels, or one for each. There are none if any channel has a named noise."""
    given = used.left.get("noise")
    each = given if isinstance(given, list) else [given]
    cameras = [one for one in each if isinstance(one, Mapping)]
    return cameras if len(cameras) == len(each) else []


def _noise(used: Used) -> Sentences:
    yield used.choice("noise", _NOISES)
    if cameras := _cameras(used):
        used.take("noise")
        templates = {"gain": "gain {}", "offset": "offset {}", "read_noise": "read noise {}"}
        numbers = Used({name: [camera.get(name) for camera in cameras] for name in templates})
        yield sentence(
            "The noise of this step's input was modelled as shot noise and read noise, in the "
            "image's units",
            numbers.bracket(**templates),
        )


def _camera_faults(used: Used) -> Sentences:
    """It reads the noise, so it must come before `_noise`."""
    cameras = _cameras(used)
    shift = used.take("line_shift")
    stripes = used.choice("stripes", {"rows": "along the rows", "columns": "along the columns"})
    if not stripes and used.left.get("stripes") is not None:
        stripes = f"at {used.words('stripes')} degrees"
    done = joined(
        [
            f"every other row was shifted back by {in_words(shift)} pixels" if shift else "",
            f"stripes {stripes} were removed" if stripes else "",
            "periodic interference was removed" if any(c.get("ripples") for c in cameras) else "",
            "hot pixels were replaced" if any(c.get("outliers") for c in cameras) else "",
        ]
    )
    if done:
        yield f"Before that, {done}."


def _denoising(used: Used) -> Sentences:
    """All that follows the first sentence of `denoise` and `fuse`."""
    yield from _camera_faults(used)
    yield from _noise(used)
    if used.take("couple_channels"):
        yield "The channels shared one penalty, and so their edges."
    along_motion = "Beforehand, each frame was averaged with its neighbours along their motion."
    yield used.choice("smooth_time", {"auto": along_motion})
    yield used.phrase("smooth_time", "Neighbouring frames were coupled with a strength of {}.")
    given_back = "The removed part was blurred and added back {}, to conserve local intensity."
    places = {"specimen": "on the specimen", "everywhere": "everywhere"}
    yield used.choice("keep_light", {key: given_back.format(text) for key, text in places.items()})


def _denoise(used: Used) -> Sentences:
    yield sentence("denoised", used.in_3d, "with", _regularizer(used))
    yield from _denoising(used)


def _fuse(used: Used) -> Sentences:
    yield sentence("fused from repeated frames into one denoised image, with", _regularizer(used))
    yield from _denoising(used)


def _inpaint(used: Used) -> Sentences:
    jointly = used.take("denoise")
    done = "inpainted and denoised" if jointly else "inpainted"
    yield sentence(done, used.in_3d, "with", _regularizer(used))
    rules = [
        used.phrase("above", "values from {} up"),
        used.phrase("spike", "lone pixels that stood out by more than {}"),
        f"values up to {below}" if (below := used.words("below")) else "",
    ]
    if any(rules):
        yield f"The pixels that were filled in included {joined(rules)}."
    yield used.phrase("patches", "Texture from similar patches was added, with a share of {}.")
    if jointly:
        yield from _denoising(used)
    else:
        yield "All other pixels kept their values."


def _psf(used: Used) -> str:
    model = used.left.get("psf")
    if not isinstance(model, Mapping):
        return ""
    numbers = Used(model)
    if not (kind := numbers.choice("model", _PSFS)):
        return ""
    used.take("psf")
    bracket = numbers.bracket(
        sigma="σ {} pixels",
        length="length {} pixels",
        angle="angle {} degrees",
        na="NA {}",
        wavelength="emission {} µm",
        index="immersion index {}",
        pinhole="pinhole {} Airy units",
        sample_index="sample index {}",
        depth="depth {} µm",
        voxel="voxel sides {} µm",
    )
    return with_numbers(kind, bracket)


def _imaging(used: Used) -> Sentences:
    """All that follows the first sentence of `deconvolve` and `zoom`."""
    yield used.phrase("psf_spacing", "The PSF's voxels measured {}, in the unit of the image's.")
    yield sentence("The solution was regularised by", _regularizer(used))
    yield from _noise(used)
    if used.take("nonnegative"):
        yield f"The result was kept at or above a background of {used.words('background') or 0}."
    else:
        yield "The result had no lower limit."


def _deconvolve(used: Used) -> Sentences:
    psf = _psf(used)
    yield sentence("deconvolved", used.in_3d, psf and f"with {psf}")
    yield from _imaging(used)


def _zoom(used: Used) -> Sentences:
    psf = _psf(used)
    yield sentence(
        f"reconstructed on a grid that is finer by a factor of {used.words('factor')}",
        psf and f", with {psf}",
    )
    yield from _imaging(used)


def _flow_method(used: Used) -> str:
    models = {
        "robust": "coarse-to-fine variational optical flow that compares local texture",
        "plain": "coarse-to-fine TV-L1 optical flow",
    }
    bracket = used.bracket(
        quality="{} quality",
        weight="weight {}",
        beta="illumination weight {}",
        warps="{} warps at each scale",
        finest="finest pyramid level {}",
        noise_sd="noise level {}",
    )
    return with_numbers(used.choice("model", models) or "optical flow", bracket)


def _optical_flow(used: Used) -> Sentences:
    yield f"analysed for motion by {_flow_method(used)}."
    if used.take("confidence"):
        yield "The flow was checked against the flow in the opposite direction."


def _onto(used: Used) -> str:
    running = used.choice("reference", {"running": "onto a running template of earlier frames"})
    return running or f"onto frame {used.words('reference')} (counted from 0)"


def _alignment(used: Used) -> Sentences:
    """All that follows the first sentence of `correct_drift` and `stabilize`."""
    if index := used.words("channel"):
        known = {str(i): channel_in_words(label) for i, label in enumerate(used.channels)}
        channel = known.get(index, f"channel {index} (counted from 0)")
        yield f"The motion was measured on {channel}, and applied to all."
    yield used.choice("border", _BORDERS)


def _correct_drift(used: Used) -> Sentences:
    motion = used.choice("motion", {"translation": "shifted", "rigid": "shifted and rotated"})
    whole = "by whole pixels" if used.take("whole_pixels") else "with subpixel interpolation"
    yield "corrected for drift, which was measured by correlating each frame with a template."
    yield sentence("The frames were", motion or "moved", _onto(used), ",", whole)
    yield from _alignment(used)


def _stabilize(used: Used) -> Sentences:
    yield f"aligned {_onto(used)}, first by their drift and then by {_flow_method(used)}."
    yield from _alignment(used)


def _potts(used: Used) -> str:
    bracket = used.bracket(
        weight="border weight {}", edges="edge sensitivity {}", relaxation="{} relaxation"
    )
    return with_numbers(f"a convex relaxation of the Potts model ({CHAMBOLLE})", bracket)


def _segment(used: Used) -> Sentences:
    """Where the costs came from is the step's procedure, which follows the first sentence."""
    used.take("data_term")
    used.take("n_classes")
    yield sentence("segmented", used.in_3d, "with", _potts(used))
    if classifier := used.take("classifier"):  # A paper has no use for its folder.
        yield f"That classifier was read from {PureWindowsPath(str(classifier)).name}."
    yield used.phrase("radius", "It reached at most {} pixels from there.")
    if used.take("mode") == "instances":
        yield from _splitting(used)


def _splitting(used: Used) -> Sentences:
    yield sentence(
        "Each class",
        used.phrase("background", "other than the background (class {})"),
        "was split into objects by a watershed and a merging of neighbours",
        used.phrase("diameter", ", for a typical width of {} pixels"),
    )
    borders = {
        "keep": "",
        "drop": "those that touch the border of the image",
        "drop_xy": "those that touch the sides of the image",
    }
    unit = "voxels" if used.in_3d else "pixels"
    small = used.phrase("min_size", f"those of fewer than {{}} {unit}")
    if dropped := joined([small, used.choice("border", borders)]):
        yield f"Of the objects, {dropped} were left out."


def _refine_labels(used: Used) -> Sentences:
    yield f"given smoother label borders by {_potts(used)}."


def _residual(used: Used) -> Sentences:
    yield "subtracted from that step's input, which left only what it had removed."


SENTENCES: Mapping[str, Callable[[Used], Sentences]] = {
    "denoise": _denoise,
    "fuse": _fuse,
    "inpaint": _inpaint,
    "deconvolve": _deconvolve,
    "zoom": _zoom,
    "optical_flow": _optical_flow,
    "optical_flow_series": _optical_flow,
    "correct_drift": _correct_drift,
    "stabilize": _stabilize,
    "segment": _segment,
    "refine_labels": _refine_labels,
    RESIDUAL: _residual,
}
