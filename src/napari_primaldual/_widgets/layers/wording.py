"""What is believed of a layer, in a microscopist's words."""

from collections.abc import Iterable, Sequence

from ..._inputs.axes import spatial
from ..._inputs.description import Description
from .belief import Belief
from .records import Basis

_NOUNS = {"T": "frame", "C": "channel", "Z": "plane"}
_BASES: dict[Basis, str] = {
    "file": "from the file",
    "input": "as in its input",
    "layer": "from the layer",
    "typed": "as you set it",
    "guess": "a guess",
}


def in_words(axes: str, shape: Sequence[int]) -> str:
    """Such as "TZYX: 12 frames, 5 planes"."""
    return f"{axes}: {_counts(axes, shape)}"


def one_line(belief: Belief, shape: Sequence[int]) -> str:
    """Such as "30 frames, 0.4 µm pixels, from the file"."""
    description = belief.description
    counts = _counts(description.axes, shape, rgb=description.kind == "rgb")
    plain = description.axes in ("YX", "YXC") and belief.axes_basis == "layer"
    facts: list[tuple[str, Basis | None]] = [(counts, None if plain else belief.axes_basis)]
    facts += _sizes(belief)
    bases = {basis for _, basis in facts if basis}
    if len(bases) == 1 and "guess" not in bases:
        known = ", ".join(text for text, basis in facts if basis or text == counts)
        unknown = [text for text, basis in facts if not basis and text != counts]
        line = "; ".join([f"{known}, {_BASES[bases.pop()]}", *unknown])
    else:
        line = ", ".join(f"{text} ({_BASES[basis]})" if basis else text for text, basis in facts)
    return line[0].upper() + line[1:]


def remarks(description: Description) -> list[str]:
    """What a reader had to assume, beside the axes, with the widget's boxes for its flags."""
    return [
        guess.replace("--axes", "'Axes'").replace("--spacing", "'Voxel size (µm)'")
        for guess in description.guesses
        if "--axes" not in guess or "--spacing" in guess
    ]


def numbers(values: Iterable[float], between: str = ", ") -> str:
    return between.join(f"{value:.4g}" for value in values)


def _counts(axes: str, shape: Sequence[int], rgb: bool = False) -> str:
    if spatial(axes) in ("ZX", "ZY"):
        rest = [(a, n) for a, n in zip(axes, shape, strict=True) if a in "TC"]
        return ", ".join([*(_counts(a, [n], rgb) for a, n in rest), "a vertical section"])
    named = [
        "colour" if a == "C" and rgb else f"{n} {_NOUNS[a]}{'s' * (n != 1)}"
        for a, n in zip(axes, shape, strict=True)
        if a in _NOUNS
    ]
    return ", ".join(named) or "one plane"


def _sizes(belief: Belief) -> list[tuple[str, Basis | None]]:
    """A phrase for the frame interval, the pixel and the Z step. One that is known has a basis."""
    description, bases = belief.description, belief.size_bases
    sizes, space = description.sizes, spatial(description.axes)
    facts: list[tuple[str, Basis | None]] = []
    if "T" in sizes:
        facts.append((f"one every {sizes['T']:.4g} s", bases.get("T")))
    flat = [a for a in space if a != "Z"]
    if flat and set(flat) <= set(sizes):
        sides = dict.fromkeys(f"{sizes[a]:.4g}" for a in flat)
        facts.append((f"{' × '.join(sides)} µm pixels", bases.get(flat[-1])))
    else:
        facts.append(("pixel size unknown", None))
    if "Z" in sizes:
        facts.append((f"{sizes['Z']:.4g} µm Z step", bases.get("Z")))
    if _only_proportions(description):
        sides_of_voxel = numbers((description.proportions[a] for a in space), " : ")
        facts.append((f"sides as {sides_of_voxel}", bases.get(space[0])))
    elif "Z" in space and "Z" not in sizes:
        facts.append(("Z step unknown (taken as one pixel)", None))
    return facts


def _only_proportions(description: Description) -> bool:
    spacing = description.spacing
    in_units = set(spatial(description.axes)) <= set(description.sizes)
    return spacing is not None and not in_units and (len(set(spacing)) > 1 or len(spacing) > 2)
