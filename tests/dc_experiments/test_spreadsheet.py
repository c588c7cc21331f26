import csv

import numpy as np
import pytest

from dc_experiments.reporting.spreadsheet import write_csv
from dc_gym.errors import InputError


def read_back(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_numbers_keep_their_digits_and_gaps_are_empty(tmp_path):
    rows = [{"a": np.float64(0.1) + 0.2, "b": np.int32(-3)}, {"a": np.nan, "c": None}]
    write_csv(tmp_path / "t.csv", rows)
    assert (tmp_path / "t.csv").read_bytes() == b"a,b,c\r\n0.30000000000000004,-3,\r\n,,\r\n"


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " \r=1"])
def test_a_formula_is_disarmed_in_fields_and_in_the_header(tmp_path, text):
    write_csv(tmp_path / "t.csv", [{text: np.str_(text)}])
    assert read_back(tmp_path / "t.csv") == [["'" + text], ["'" + text]]


@pytest.mark.parametrize("text", ["<b>=1+1", 'a,"b"\nc', "Castellón"])
def test_other_text_comes_back_unchanged(tmp_path, text):
    write_csv(tmp_path / "t.csv", [{"name": text}])
    assert read_back(tmp_path / "t.csv") == [["name"], [text]]
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf") != text.isascii()


def test_a_file_is_replaced_only_when_asked(tmp_path):
    write_csv(tmp_path / "t.csv", [{"a": 1}])
    with pytest.raises(InputError, match="already exists"):
        write_csv(tmp_path / "t.csv", [{"a": 2}])
    write_csv(tmp_path / "t.csv", [{"a": 3}], overwrite=True)
    assert read_back(tmp_path / "t.csv") == [["a"], ["3"]]
