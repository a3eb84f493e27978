import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from evodiv.errors import InputError
from evodiv.inputs.table import Table

VALUES = [[-0.5, 1.25, 1e-12], [0.75, 2.0, 0.5]]
COLUMNS = ("x1", "x2", "density")
ROWS = ("E. coli", "yeast")
matrices = arrays(
    np.float64,
    array_shapes(min_dims=2, max_dims=2),
    elements=st.floats(allow_nan=False, allow_infinity=False),
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(text):
        path.write_bytes(text.encode())
        return Table.of(path)

    return read


COMMUNITIES = {
    "clean": "x1,x2,density\n-0.5,1.25,1e-12\n0.75,2,0.5\n",
    "decimal commas": "x1;x2;density\n-0,5;1,25;1E-12\n0,75;2;0,5",
    "quoted decimal commas": 'x1,x2,density\n"-0,5","1,25",1e-12\n"0,75",2,"0,5"',
    "tabs": "x1\tx2\tdensity\n-0,5\t1,25\t1e-12\n0,75\t2\t0,5",
    "aligned tabs": "x1\t\tx2\tdensity\n-0.5\t\t1.25\t1e-12\n0.75\t\t2\t0.5",
    "spaces": "  x1    x2 density\n-0.5  1.25   1e-12\n0.75     2     0.5",
    "padding": " x1 , x2\xa0, density \n -0.5 , 1.25 , 1e-12\n+.75, 2., 0.5 ",
    "blank rows": "\nx1,x2,density\n,,\n-0.5,1.25,1e-12\n\n0.75,2,0.5\n,,\n \n",
    "margins": ",,,,\n,x1,x2,density,\n,-0.5,1.25,1e-12,\n,0.75,2,0.5,",
    "title": "Run 3, day 7\nGeneration,1000\nx1,x2,density\n-0.5,1.25,1e-12\n0.75,2,0.5",
    "padded title": "My community,,\n\nx1,x2,density\n-0.5,1.25,1e-12\n0.75,2,0.5",
    "Excel's hint": "sep=;\nx1;x2;density\n-0.5;1.25;1e-12\n0.75;2;0.5",
    "comments": "# saved\nx1,x2,density\n#1,2,3\n-0.5,1.25,1e-12\n# note\n0.75,2,0.5",
    "NumPy's header": "# x1 x2 density\n-0.5 1.25 1e-12\n0.75 2 0.5",
    "R's write.csv": '"","x1","x2","density"\n"1",-0.5,1.25,1e-12\n"2",0.75,2,0.5',
    "R's write.csv2": '"";"x1";"x2";"density"\n"1";-0,5;1,25;1e-12\n"2";0,75;2;0,5',
    "R's write.table": '"x1" "x2" "density"\n"1" -0.5 1.25 1e-12\n"2" 0.75 2 0.5',
    "filtered index": ",x1,x2,density\n7,-0.5,1.25,1e-12\n3,0.75,2.0,0.5",
    "two indexes": ",Unnamed: 0,x1,x2,density\n0,0,-0.5,1.25,1e-12\n1,1,0.75,2.0,0.5",
    "Fortran": "x1 x2 density\n-5.D-1 0.125d+01 1.D-12\n0.75D0 2. 0.5+000",
    "units": "x1,x2,density\n-,-,(per ml)\n-0.5,1.25,1e-12\n0.75,2,0.5",
    "title like a row": "Generation 1000 2\nx1 x2 density\n-0.5 1.25 1e-12\n0.75 2 0.5",
    "typeset minus": "x1,x2,density\n−0.5,1.25,1e−12\n0.75,2,0.5",
}


@pytest.mark.parametrize("form", COMMUNITIES)
def test_every_form_of_a_community_reads_alike(read, form):
    assert read(COMMUNITIES[form]) == Table(VALUES, None, COLUMNS)


@pytest.mark.parametrize(
    "text",
    [
        "-0.5,1.25,1e-12\n0.75,2,0.5",
        "Uptake rates\n-0.5,1.25,1e-12\n0.75,2,0.5",
        "Uptake rates\n\n-0,5 1,25 1e-12\n0,75 2 0,5",
        ",0,1,2\n0,-0.5,1.25,1e-12\n1,0.75,2.0,0.5",
        "0,1,2\n-0.5,1.25,1e-12\n0.75,2.0,0.5",
        '"","V1","V2","V3"\n"1",-0.5,1.25,1e-12\n"2",0.75,2,0.5',
        '"X1","X2","X3"\n-0.5,1.25,1e-12\n0.75,2,0.5',
        '"1" -0.5 1.25 1e-12\n"2" 0.75 2 0.5',
        "     [,1] [,2]  [,3]\n[1,] -0.5 1.25 1e-12\n[2,] 0.75 2.00 5e-01",
    ],
)
def test_numbering_and_titles_are_neither_names_nor_data(read, text):
    assert read(text) == Table(VALUES)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (",N,P,Si\nE. coli,-0.5,1.25,1e-12\nyeast,0.75,2,0.5", ("N", "P", "Si")),
        ("taxon;N;P;Si\nE. coli;-0,5;1,25;1e-12\nyeast;0,75;2;0,5", ("N", "P", "Si")),
        ('"N" "P" "a, b"\n"E. coli" -0.5 1.25 1e-12\n"yeast" 0.75 2 0.5', ("N", "P", "a, b")),
        (",taxon,N,P,Si\n0,E. coli,-0.5,1.25,1e-12\n1,yeast,0.75,2,0.5", ("N", "P", "Si")),
        (',N,P,Si\n"E.\ncoli",-0.5,1.25,1e-12\nyeast,0.75,2,0.5', ("N", "P", "Si")),
        (",N,P,Se\u0301\nE.\xa0coli,-0.5,1.25,1e-12\nyeast,0.75,2,0.5", ("N", "P", "S\xe9")),
        ("species,1,2,3\nE. coli,-0.5,1.25,1e-12\nyeast,0.75,2,0.5", None),
        ("E. coli\t-0.5\t1.25\t1e-12\nyeast\t0.75\t2\t0.5", None),
    ],
)
def test_names_are_kept(read, text, columns):
    assert read(text) == Table(VALUES, ROWS, columns)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5", Table([[0.5]])),
        ("0,0.5,3", Table([[0, 0.5, 3]])),
        ("0,1\n1,0", Table([[0, 1], [1, 0]])),
        ("0.0,1,2\n1,0,1\n2,1,0", Table([[0, 1, 2], [1, 0, 1], [2, 1, 0]])),
        ("0,5\n0,05", Table([[0.5], [0.05]])),
        ("supply\n0,5\n1,5", Table([[0.5], [1.5]], None, ("supply",))),
        ("a,b\n0,5\n1,5", Table([[0, 5], [1, 5]], None, ("a", "b"))),
        ("N;0,5\nP;10", Table([[0.5], [10]], ("N", "P"))),
        (",0\n0,0.5\n1,3.0", Table([[0.5], [3]])),
        ("0,0.5\n1,3.0\n2,1.5", Table([[0.5], [3], [1.5]])),
        ('"x"\n"1" 0.5\n"2" 3', Table([[0.5], [3]])),
        ("species,r\n101,0.5\n205,3", Table([[0.5], [3]], ("101", "205"), ("r",))),
    ],
)
def test_vectors_and_small_matrices(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("x1,density\n", "no rows of numbers"),
        ("a,b\n1,2\n3,NA", "line 3: 'NA' is not a finite number"),
        ("a,b\nnan,2\n3,4", "line 2: 'nan' is not a finite number"),
        ("a,b\n1,2\n#DIV/0!,4", "line 3: '#DIV/0!'"),
        ("a,b\n1,2\n3,1e999", "line 3: '1e999' is too large"),
        ("a,b\n1,2\n3,1_0", "line 3: '1_0'"),
        ("1,,3\n4,5,6", "line 1: a cell is empty"),
        ("1,2,\n4,5,6\n7,8,9", "line 1: .* 2 filled .* have 3"),
        ("1,2,3\n4,5,6\n7,8", "line 3: .* 2 filled .* have 3"),
        ("0.5,o.3,0.1\n4,5,6", "line 1: 'o.3' is not"),
        ("o.5,0.3,0.1\n4,5,6", "line 1: 'o.5' is not a number, but '4'"),
        ("a,b\n1,2\nTotal,2", "line 3: 'Total'"),
        ("x1,x2,density\n0.5,1\n0.7,1", "header has 3 names, but the rows have 2"),
        ("x1,density\n0.5,0.1,1\n0.7,0.2,1", "header has 2 names, but the rows have 3"),
        ("a;b\n0,5;0.25", "one decimal mark"),
        ("a\tb\n1,234\t5", "'1,234' is ambiguous.*Write 1.234 or 1234"),
        ("a;b\n1.234;5", "'1.234' is ambiguous.*Write 1,234 or 1234"),
        ("a;b\n1.234,5;5", "thousands separators"),
        ("0,1,2\n1,0,1\n2,1,0", "line 1 counts up from 0"),
        ("0,1\n0.5,0.5", "line 1 counts up from 0"),
        (",a\nN,1\nP,2\nTotal,3", "last row, 'Total', looks like a sum"),
        ("a,b\n1,2,checked", "line 2: .* has 3 filled"),
        ("a,a\n1,2", "2 columns are named 'a'"),
        ("a,,c\n1,2,3", "column 2 has no name"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@given(matrices, st.sampled_from([",", "\t", " "]), st.booleans())
def test_what_pandas_writes_comes_back_exactly(read, values, separator, index):
    names = tuple(f"r{i}" for i in range(values.shape[1]))
    text = pd.DataFrame(values, columns=names).to_csv(sep=separator, index=index)
    assert read(text) == Table(values, None, names)


@given(matrices, st.sampled_from([",", ";", " "]))
def test_what_numpy_writes_comes_back_exactly(read, values, separator):
    text = io.StringIO()
    np.savetxt(text, values, delimiter=separator)
    assert read(text.getvalue()).values.tobytes() == values.tobytes()


@given(st.text('01.,;"e-# \t\nx', max_size=30))
def test_any_text_gives_a_table_or_a_message(read, text):
    try:
        assert np.isfinite(read(text).values).all()
    except InputError as error:
        assert "table.csv" in str(error)


@pytest.mark.parametrize("header", ["", "species,sugar,acid\n", "strain,sugar,acid\n"])
@pytest.mark.parametrize("row", ["a,about 1,0.2", "a,0.2,(low)", "a,-,0.2"])
def test_a_spoilt_first_row_is_not_lost_as_a_header_or_units(read, header, row):
    with pytest.raises(InputError, match=f"line {2 if header else 1}"):
        read(f"{header}{row}\nb,0.3,1\nc,0.5,0.5")


@pytest.mark.parametrize(("row", "word"), [("a,high,low", "low"), ("a,-,-", "-")])
def test_a_first_row_without_numbers_below_a_header_is_refused(read, row, word):
    with pytest.raises(InputError, match=f"line 2: '{word}' is not a number"):
        read(f"species,sugar,acid\n{row}\nb,0.3,1")
