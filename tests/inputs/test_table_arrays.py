"""Consensus values, matrices and vectors."""

import math

import numpy as np
import pandas as pd
import pytest

from gridgossip.errors import InputError
from gridgossip.inputs.tables import read_labelled_matrix, read_labelled_vector, read_values

UNNAMED = {"0": 1.5, "1": -2}
NAMED = {"Süd": 1.5, "B": -2}
VECTORS = {"0": [1.5, 3], "1": [-2, 4]}
MATRIX = [[0.017, -0.001], [-0.001, 0.014]]


@pytest.fixture
def given(tmp_path):
    """Saves text as a file, and passes any other source through."""

    def save(source):
        if not isinstance(source, str):
            return source
        (tmp_path / "table.csv").write_text(source, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ([1.5, -2], UNNAMED),
        (np.array([1.5, -2]), UNNAMED),
        (pd.Series([1.5, -2]), UNNAMED),
        ("1.5\n-2", UNNAMED),
        ("1.5,-2", UNNAMED),
        ("Loads\n\nMW\n1.5\n\n-2\n", UNNAMED),
        ("value\n1,5\n-2", UNNAMED),
        (pd.Series([1.5, -2]).to_csv(), UNNAMED),
        (NAMED, NAMED),
        (pd.Series(NAMED), NAMED),
        (pd.DataFrame({"value": [1.5, -2], "agent": ["Süd", "B"]}), NAMED),
        (pd.DataFrame({"name": ["Süd", "B"], "load": [1.5, -2]}).to_csv(), NAMED),
        ("Süd,1.5\nB,-2", NAMED),
        ("Loads\n\nSüd,1.5\nB,-2", NAMED),
        ("name,load\n,MW\nSüd,1.5\nB,-2", NAMED),
        ("Loads, 2026\nOrt;Last;Notiz\nSüd;1,5;alt\nB;-2;", NAMED),
        ("Name,Year,Value (MW)\nSüd,2026,1.5\nB,2026,-2", NAMED),
        ("bus,load\n18,1.5\n7,-2", {"18": 1.5, "7": -2}),
        (pd.Series({18: 1.5, 7: -2}), {"18": 1.5, "7": -2}),
        ([[1.5, 3], [-2, 4]], VECTORS),
        ({0: (1.5, 3), 1: np.array([-2, 4])}, VECTORS),
        (pd.DataFrame({"p": [1.5, -2], "q": [3, 4]}), VECTORS),
        ("1.5,3\n-2,4", VECTORS),
        ("p;q\n1,5;3\n-2;4", VECTORS),
    ],
)
def test_values(given, source, expected):
    assert read_values(given(source)) == expected


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ([1, True], "row 2, column 1: True is not a number"),
        ([1, None], "row 2: the row is empty"),
        ([1, math.nan], "nan is not a number"),
        ([1, math.inf], "not finite"),
        (pd.Series([1, math.nan]), "row 2: the row is empty"),
        ([[1, 2], [3]], "row 2, column 2: the cell is empty"),
        ([], "empty"),
        ({}, "no numbers"),
        (5, "not a table"),
        ("1.O\n2\n3", "row 1, column 1: 1.O is not a number"),
        ("NaN\n2\n3", "row 1, column 1: NaN is not a number"),
        ("G1,\nG2,5", "row 1, column 2: the cell is empty"),
        ("A,n/a\nB,5", "row 1, column 2: n/a is not a number"),
        ("name,value\nNorth,\nSouth,5", "row 2, column 2: the cell is empty"),
        ("name,value\nNorth,-\nSouth,5", "row 2, column 2: - is not a number"),
        ("Ort,Last\nNord,\nSüd,5", "row 2, column 2: the cell is empty"),
        ("Ort,Last\nNord,fehlt\nSüd,5", "row 2, column 2: fehlt is not a number"),
        ("value\nunknown\n5", "row 2, column 1: unknown is not a number"),
        ("about 1.5\n2\n3", "row 1, column 1: about 1.5 is not a number"),
        ("North,\nSouth,5", "row 1: this could be a name with no number"),
        ("1,5\n2,5", "1,5 could be one number or two"),
        ("name,value\nA,1,5\nB,2,5", "does not fit"),
        ("1,0.5\n2,0.7", "names or numbers"),
        ("A,1\nB,2\nA,3", "row 3, column 1: row 1 is also 'A'"),
        ("name,value\nA,1\n,2", "name is missing"),
        ("A,1\nB,2\nTotal,3", "summary"),
    ],
)
def test_values_that_are_refused(given, source, cause):
    with pytest.raises(InputError, match=cause):
        read_values(given(source))


@pytest.mark.parametrize(
    ("source", "row_names", "column_names"),
    [
        (MATRIX, None, None),
        (np.array(MATRIX), None, None),
        (pd.DataFrame(MATRIX), None, None),
        ("B matrix\n0,017;-0,001\n-0,001;0,014", None, None),
        ("G2,G1\n0.017,-0.001\n-1e-3,0.014", None, ["G2", "G1"]),
        ("G2,0.017,-0.001\nG1,-0.001,0.014", ["G2", "G1"], None),
        ("B\tG2\tG1\nG2\t0.017\t-0.001\nG1\t-0.001\t0.014", ["G2", "G1"], ["G2", "G1"]),
        (",5,8\n5,0.017,-0.001\n8,-0.001,0.014", ["5", "8"], ["5", "8"]),
        (pd.DataFrame(MATRIX, index=["a", "b"], columns=["a", "b"]), ["a", "b"], ["a", "b"]),
    ],
)
def test_matrices(given, source, row_names, column_names):
    assert read_labelled_matrix(given(source)) == (MATRIX, row_names, column_names)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ([[1, 2, 3], [4, 5, 6]], "2 rows of 3 numbers"),
        ("0.1,\n0.2,0.3", "row 1, column 2: the cell is empty"),
        (",0.2,0.3\n0.2,0.4,0.5\n0.3,0.5,0.6", "row 1, column 1: the cell is empty"),
        (",b,a\na,1,2\nb,3,4", "different orders"),
    ],
)
def test_matrices_that_are_refused(given, source, cause):
    with pytest.raises(InputError, match=cause):
        read_labelled_matrix(given(source))


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ([0.5, -2], None),
        ([[0.5, -2]], None),
        ("0,5;-2", None),
        ("B0\n0.5\n-2", None),
        ("G2,G1\n0.5,-2", ["G2", "G1"]),
        ("unit,B0\nG2,0.5\nG1,-2", ["G2", "G1"]),
    ],
)
def test_vectors(given, source, names):
    assert read_labelled_vector(given(source)) == ([0.5, -2], names)


def test_a_matrix_is_no_vector():
    with pytest.raises(InputError, match="one row or one column"):
        read_labelled_vector(MATRIX)
