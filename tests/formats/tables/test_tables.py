import csv
import io

import numpy as np
import pytest

from kronviz.formats.tables.writing import csv_text, unguarded


def cells(columns):
    return list(csv.reader(io.StringIO(csv_text(columns), newline="")))


def test_numbers_keep_every_digit_and_gaps_stay_empty():
    table = {"x": np.array([-0.1 - 0.2, np.nan, 1e-300]), "n": [np.int64(-3), None, 7]}
    assert csv_text(table) == "x,n\n-0.30000000000000004,-3\n,\n1e-300,7\n"


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@x", " =1", "\t=1", "'=1", "''-1"])
def test_a_formula_stays_text_and_comes_back(text):
    for (cell,) in cells({text: [text]}):
        assert cell.startswith("'")
        assert unguarded(cell) == text


@pytest.mark.parametrize("text", ["a,b", 'a"b', "a\nb", "a;b", "'quoted'", "<b>x</b>", ""])
def test_other_text_is_unchanged(text):
    assert unguarded(cells({"name": [text]})[1][0]) == text
