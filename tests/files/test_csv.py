"""CSV as spreadsheets read it."""

import csv

import numpy as np
import pytest

from napari_primaldual._execution.csv_file import cell_text, write_csv


@pytest.mark.parametrize(
    "text", ["=1+1", "+a.tif", "-drug.tif", "@home", " =A1", "\tx", "＝1", "007", "1-2", "3E5"]
)
def test_text_that_a_spreadsheet_would_run_or_convert_is_marked(text):
    assert cell_text(text) == "'" + text


def test_a_table_reads_back(tmp_path):
    names = ['a, "b".tif', "two\nlines", "001.tif", "細胞"]
    numbers = [-3, np.uint64(2**53 + 1), np.float32(0.1), -0.1 - 0.2, 1e-12, np.nan, -np.inf, None]
    write_csv(tmp_path / "t.csv", ["area (µm²)", "=x"], [names, numbers])
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbfarea (\xc2\xb5m")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [
            ["area (µm²)", "'=x"],
            names,
            ["-3", "9007199254740993", "0.1", "-0.3", "1e-12", "", "", ""],
        ]
