"""A classifier's file, and the commands and recipes that make and use one."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from phantoms import balls, rng

import napari_primaldual as npd
from napari_primaldual._cli.main import main
from napari_primaldual._estimation.classifier_format import checksum

STORED = Path(__file__).parent / "stored"
TRUTH = balls((40, 48), [(12, 12), (26, 33)], 7) > 0
IMAGE = rng().poisson(20 + 100 * TRUTH).astype(np.uint16)
SEEDS = np.zeros(TRUTH.shape, np.uint8)
SEEDS[36, 2:22], SEEDS[12, 8:17] = 1, 2


def command(*words, fails=False):
    result = CliRunner().invoke(main, list(map(str, words)))
    assert bool(result.exit_code) == fails, result.output
    return result.output


def write(name, data, pixel=0.5, channels=()):
    metadata = {"axes": "CYX"[-data.ndim :], "PhysicalSizeX": pixel, "PhysicalSizeY": pixel}
    if channels:
        metadata["Channel"] = {"Name": list(channels)}
    tifffile.imwrite(name, data, ome=True, metadata=metadata)


def test_a_saved_classifier_gives_the_same_labels(tmp_path):
    trained = npd.train_classifier([IMAGE], [SEEDS])
    trained.save(path := tmp_path / "nuclei.json")
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert npd.Classifier.load(path) == trained
    by_path, by_object = (npd.segment(IMAGE.T, classifier=c) for c in (path, trained))
    assert np.array_equal(by_path.confidence, by_object.confidence)
    assert np.array_equal(npd.segment(IMAGE.T, **by_path.report.parameters).labels, by_path.labels)


def test_a_file_of_format_1_gives_what_it_gave():
    """This also holds the features to what they were."""
    stored = np.load(STORED / "classifier-1-result.npz")
    result = npd.segment(stored["image"], classifier=STORED / "classifier-1.json", weight=0)
    assert np.array_equal(result.labels, stored["labels"])
    np.testing.assert_allclose(result.confidence, stored["confidence"], atol=2e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda raw: raw[: len(raw) // 2], "cut short"),
        (lambda raw: b"", "cut short"),
        (lambda raw: b"\x80\x04K\x01.", "another kind of file"),
        (lambda raw: b"[" * 100_000, "another kind of file"),
        (lambda raw: b'{"format": 1, "task": "segment"}', "such as a recipe"),
        (lambda raw: raw.replace(b'"format": 1', b'"format": 2'), "newer .* Upgrade"),
        (lambda raw: raw.replace(b'"ndim": 2', b'"ndim": 3'), "checksum"),
    ],
)
def test_a_damaged_file_gets_its_cause(tmp_path, change, message):
    (path := tmp_path / "c.json").write_bytes(change((STORED / "classifier-1.json").read_bytes()))
    with pytest.raises(ValueError, match=f"c.json cannot be used as a classifier.*{message}"):
        npd.Classifier.load(path)


def test_an_oversized_or_missing_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="Check the path"):
        npd.Classifier.load(path := tmp_path / "c.json")
    path.touch()
    os.truncate(path, 2**26 + 1)
    with pytest.raises(ValueError, match="larger than the 64 MiB"):
        npd.Classifier.load(path)
    with pytest.raises(ValueError, match="not a file"):
        npd.Classifier.load(tmp_path)


def places_in(value):
    """Each container within decoded JSON, with each of its first few keys."""
    keys = list(value) if isinstance(value, dict) else range(min(len(value), 2))
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places_in(value[key])


def test_a_fuzzed_file_is_refused_or_is_unchanged(tmp_path):
    raw, generator, path = (STORED / "classifier-1.json").read_bytes(), rng(), tmp_path / "c.json"
    original = npd.Classifier.load(STORED / "classifier-1.json")
    for _ in range(200):
        at, length = generator.integers(generator.choice([600, len(raw)])), generator.integers(4)
        path.write_bytes(raw[:at] + generator.bytes(generator.integers(3)) + raw[at + length :])
        try:
            loaded = npd.Classifier.load(path)
        except ValueError as error:
            loaded = original if "cannot be used as a classifier" in str(error) else error
        assert loaded == original


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_fuzzed_content_under_a_right_checksum_is_refused_or_works(tmp_path):
    odd = [None, True, -1, 0, 3, 2**70, 0.0, -1.5, np.nan, np.inf, "", "é", "AAAA", [], {}, [[1]]]
    text, generator, path = (STORED / "classifier-1.json").read_text(), rng(), tmp_path / "c.json"
    errors = []
    for _ in range(300):
        stored = json.loads(text)
        places = list(places_in(stored["content"]))
        container, key = places[generator.integers(len(places))]
        if generator.random() < 0.15:
            del container[key]
        else:
            container[key] = odd[generator.integers(len(odd))]
        path.write_text(json.dumps({**stored, "sha256": checksum(stored["content"])}))
        try:
            loaded = npd.Classifier.load(path)
        except ValueError as error:
            errors.append(str(error))
            continue
        if "2D" in repr(loaded):
            assert np.isfinite(npd.segment(IMAGE, classifier=loaded).confidence).all()
    assert len(errors) > 250
    assert all("classifier. It is damaged: '" in error for error in errors)


def test_train_then_segment_then_run_a_recipe_that_has_moved(tmp_path, monkeypatch):
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    for name, marks in (("a", SEEDS == 1), ("b", 2 * (SEEDS == 2))):
        write(f"{name}.tif", IMAGE)
        write(f"{name}_strokes.tif", marks.astype(np.uint8))
    write("fine.tif", np.kron(IMAGE // 2, np.ones((2, 2), np.uint16)), pixel=0.25)
    train = ("train-classifier", "a.tif", "b.tif", "--seeds", "{stem}_strokes.tif", "--output")
    assert "labels 1, 2" in command(*train, "c.json")
    assert "exists" in command(*train, "c.json", fails=True)
    command(*train, "a.tif", "--overwrite", fails=True)
    assert np.array_equal(tifffile.imread("a.tif"), IMAGE)
    words = ("fine.tif", "out.tif", "--classifier", "c.json", "--save-recipe", "r.json")
    assert "0.5 times the size" in command("segment", *words)
    wanted = tifffile.imread("out.tif")
    assert np.mean((wanted[::2, ::2] == 2) == TRUTH) > 0.98

    monkeypatch.chdir(tmp_path)
    work.rename("moved")
    run = ("run", "moved/r.json", "moved/fine.tif", "--output-dir", "results")
    assert "1 done" in command(*run)
    assert np.array_equal(tifffile.imread("results/fine_segmented.tif"), wanted)
    assert "1 skipped" in command(*run)
    npd.train_classifier([IMAGE], [2 * SEEDS]).save("moved/c.json")
    assert "1 done" in command(*run)
    assert tifffile.imread("results/fine_segmented.tif").max() == 4
    Path("moved/c.json").write_text("{")
    assert "cannot be used as a classifier" in command(*run, fails=True)


def test_channels_that_have_changed_places_are_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    both = np.stack([IMAGE, IMAGE[::-1]])
    write("a.tif", both, channels=("DAPI", "GFP"))
    write("b.tif", both[::-1], channels=("GFP", "DAPI"))
    write("s.tif", SEEDS)
    command("train-classifier", "a.tif", "--seeds", "s.tif", "--output", "c.json")
    said = command("segment", "b.tif", "out.tif", "--classifier", "c.json", fails=True)
    assert "are GFP, DAPI, but those of the training were DAPI, GFP" in said
