import imagecodecs
import numpy as np
import pytest
import tifffile

from napari_primaldual._io import lazy_planes
from napari_primaldual._io.read import read_pictures


def fill(folder, pattern, counts):
    """Each file's pixels are its place in the order of `counts`."""
    for value, at in enumerate(np.ndindex(*counts)):
        tifffile.imwrite(folder / f"{pattern(*at)}.tif", np.full((5, 6), value, np.uint16))
    return np.arange(np.prod(counts)).reshape(counts)


def values(folder):
    return [np.asarray(picture.data)[..., 0, 0].tolist() for picture in read_pictures(folder)]


@pytest.mark.parametrize(
    ("pattern", "counts", "axes"),
    [
        ("img_t{}_z{}_c{}".format, (2, 11, 2), "TZC"),
        ("20x_C{2:03}Z{1:03}T{0:03}".format, (2, 3, 2), "TZC"),
        ("img_channel{1:03}_position000_time{0:09}_z000".format, (3, 2), "TC"),
        ("Series004_z{}_ch{:02}".format, (3, 2), "ZC"),
        ("cellT_{}".format, (3,), "T"),
        ("dish_c_{}".format, (3,), "Z"),
        ("scan_Ch{1}_{0:06}".format, (3, 2), "ZC"),
        (lambda t, c: f"exp_w{c + 1}{['DAPI', 'GFP 488'][c]}_t{t}", (3, 2), "TC"),
        (lambda z, c: f"r02c03f01p{z:02}-ch{c}sk1fk1fl1", (3, 2), "ZC"),
        (lambda t: f"frame{t}_{1000 - 7 * t}ms", (4,), "T"),
        (lambda t: f"at_10-{(58 + t) // 60}-{(58 + t) % 60:02}", (4,), "Z"),
        (lambda z: f"z{z / 2}um", (4,), "Z"),
    ],
)
def test_names_give_the_axes(tmp_path, pattern, counts, axes):
    expected = fill(tmp_path, pattern, counts)
    assert read_pictures(tmp_path)[0].description.axes == axes + "YX"
    assert values(tmp_path) == [expected.tolist()]


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("exp_s{}_t{}".format, ["exp_s0", "exp_s1"]),
        ("cell{}_z{}".format, ["cell0", "cell1"]),
        ("cell{}_{:03}".format, ["cell0", "cell1"]),
        (lambda s, i: f"{['control', 'treated'][s]}_{i}", ["control", "treated"]),
        (lambda s, t: f"{['B02', 'C02'][s]}_t{t}", ["B02", "C02"]),
        (lambda s, t: f"A0{s + 1}_t{t}", ["A01", "A02"]),
    ],
)
def test_series_and_positions_stay_apart(tmp_path, pattern, names):
    assert fill(tmp_path, pattern, (2, 3)).tolist() == values(tmp_path)
    assert [picture.description.name for picture in read_pictures(tmp_path)] == names


def test_each_position_within_the_files_is_stacked(tmp_path):
    for t in range(3):
        with tifffile.TiffWriter(tmp_path / f"t{t}.ome.tif") as file:
            for position in (0, 10):
                file.write(np.full((5, 6), position + t, np.uint8), metadata={"axes": "YX"})
    assert values(tmp_path) == [[0, 1, 2], [10, 11, 12]]


def test_missing_files(tmp_path):
    expected = fill(tmp_path, "t{}_z{}".format, (3, 2))
    (tmp_path / "t2_z1.tif").unlink()
    assert values(tmp_path) == [expected[:2].tolist()]
    (tmp_path / "t0_z1.tif").unlink()
    with pytest.raises(ValueError, match="lacks 2 of its 6 planes"):
        read_pictures(tmp_path)


def test_a_gap_in_the_numbers_is_said(tmp_path):
    fill(tmp_path, "t{}".format, (4,))
    (tmp_path / "t2.tif").unlink()
    assert "gaps" in read_pictures(tmp_path)[0].description.guesses[0]


def test_channels_of_different_depths_keep_their_values(tmp_path):
    tifffile.imwrite(tmp_path / "a_w1DAPI.tif", np.full((5, 6), 7, np.uint8))
    tifffile.imwrite(tmp_path / "a_w2GFP.tif", np.full((5, 6), 3000, np.uint16))
    assert values(tmp_path) == [[7, 3000]]
    assert [c.name for c in read_pictures(tmp_path)[0].description.channels] == ["DAPI", "GFP"]


def test_files_of_different_pixel_sizes_are_not_one_stack(tmp_path):
    for z in (1, 2):
        stated = {"imagej": True, "resolution": (z, z), "metadata": {"unit": "um"}}
        tifffile.imwrite(tmp_path / f"z{z}.tif", np.zeros((5, 6), np.uint8), **stated)
    with pytest.raises(ValueError, match=r"z2\.tif has a step of 0\.5 µm"):
        read_pictures(tmp_path)


def test_numbered_stacks_are_frames_and_previews_are_left_out(tmp_path):
    for t in range(6):
        tifffile.imwrite(tmp_path / f"{t}.tif", np.full((7, 5, 6), t, np.uint8))
    (tmp_path / "0.jpg").write_bytes(imagecodecs.jpeg8_encode(np.zeros((8, 8), np.uint8)))
    (picture,) = read_pictures(tmp_path)
    assert (picture.description.axes, picture.data.shape) == ("TZYX", (6, 7, 5, 6))
    assert "JPEG" in picture.description.guesses[-1]


def test_a_large_folder_is_read_where_it_is_sliced(tmp_path, monkeypatch):
    monkeypatch.setattr(lazy_planes, "EAGER_BYTES", 0)
    fill(tmp_path, "t{}".format, (4,))
    (picture,) = read_pictures(tmp_path)
    (tmp_path / "t1.tif").unlink()
    assert np.asarray(picture.data[2:, 0, 0]).tolist() == [2, 3]


def test_planes_below_zero_come_first(tmp_path):
    expected = fill(tmp_path, lambda z: f"stack_z{(z - 2) / 2}um", (5,))
    assert values(tmp_path) == [expected.tolist()]


def test_wells_of_row_c_are_not_channels_where_a_site_follows(tmp_path):
    fill(tmp_path, lambda well: f"plate_C{well + 2:02}_s1", (3,))
    assert values(tmp_path) == [0, 1, 2]


def test_a_channel_that_could_be_a_well_is_called_a_guess(tmp_path):
    fill(tmp_path, lambda well: f"plate_C{well + 2:02}", (3,))
    (picture,) = read_pictures(tmp_path)
    assert "If it is a well" in " ".join(picture.description.guesses)
