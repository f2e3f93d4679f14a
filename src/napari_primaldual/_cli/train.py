"""`napari-primaldual train-classifier`: one classifier from the strokes on several files."""

from collections.abc import Callable
from pathlib import Path

import click

from .._estimation.classifier import Classifier, save_classifier
from .._inputs.declaration import declaration_of
from .._io.origin import files_behind
from .._io.training_files import examples_in, strokes_files
from .._storage.guard import check_file
from .._tasks.segment.train import from_examples, train_classifier
from .flags import FILE_SPACING, flag, matching

_PATH = click.Path(path_type=Path)
_OPTIONS = {**declaration_of(train_classifier).options, "spacing": FILE_SPACING}


@click.command("train-classifier", params=list(map(flag, _OPTIONS.values())))
@click.argument("inputs", nargs=-1, required=True, type=_PATH)
@click.option("--output", required=True, type=_PATH, help="The JSON file to write.")
@click.option(
    "--seeds",
    required=True,
    multiple=True,
    type=_PATH,
    help="The strokes: once for each input, or once with {stem} for the input's name.",
)
@click.option("--classifier", type=_PATH, help="An earlier one, to which the strokes add.")
@click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
@click.option("--quiet", is_flag=True, help="Print errors only.")
def train(
    inputs: tuple[Path, ...],
    output: Path,
    seeds: tuple[Path, ...],
    classifier: Path | None,
    match_exposure: bool | None,
    overwrite: bool,
    quiet: bool,
    **geometry: object,
) -> None:
    """Learn classes from strokes on some images, for `segment --classifier` to use on others."""
    say: Callable[[str], object] = (lambda _: None) if quiet else click.echo
    sources = [path for given in inputs for path in matching(given)]
    strokes = strokes_files(sources, seeds)
    earlier = Classifier.load(classifier) if classifier else None
    examples = [
        example
        for source, painted in zip(sources, strokes, strict=True)
        for example in examples_in(source, painted, geometry, say)
    ]
    read = [file for path in (*sources, *strokes) for file in files_behind(path)]
    check_file(output, read, overwrite=overwrite)
    trained = from_examples(examples, match_exposure is not False, earlier)
    save_classifier(trained, output, read, overwrite=overwrite)
    say(f"Wrote {output}, which knows the labels {', '.join(map(str, trained.labels))}.")
