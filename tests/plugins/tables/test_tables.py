import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest

from kerr_ringdown_plugins.tables import as_csv, parse_table, read_table, read_text

NAMES = ("mass", "spin", "E")
VALUES = [[1250.5, 2.25, 30.0], [-0.5, 0.125, 0.001], [3.0, -4.0, 1.5]]
CLEAN = "mass,spin,E\n1250.5,-0.5,3\n2.25,0.125,-4\n30,0.001,1.5\n"
ROWS = CLEAN.partition("\n")[2]
SPACED = CLEAN.replace(",", " ")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def parse(text, **options):
    return parse_table(text if isinstance(text, bytes) else text.encode(), "t.csv", **options)


SAME_TABLE = {
    "comma": CLEAN,
    "semicolon": CLEAN.replace(",", ";"),
    "tab": CLEAN.replace(",", "\t"),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "uneven tabs": "mass\tspin\tE\n1250.5\t-0.5\t3\n2.25\t\t0.125\t-4\n30\t\t0.001\t\t1.5\n",
    "comma and space": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "decimal comma": EUROPEAN,
    "decimal comma, tab": EUROPEAN.replace(";", "\t"),
    "decimal comma, spaces": EUROPEAN.replace(";", " "),
    "decimal comma, quoted": "".join(f'"{r}"\n'.replace(";", '","') for r in EUROPEAN.split()),
    "thousands points": EUROPEAN.replace("1250", "1.250"),
    "thousands spaces": EUROPEAN.replace("1250", "1\u202f250"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows code page": ("Größe in °C\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "title": "Run 5, second attempt\n\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "title of three words": "Run number 5\n" + SPACED,
    "export details": "Exported,2024-01-05\nRows,3\n" + CLEAN,
    "row count": "3\n" + SPACED,
    "excel hint": "sep=;\n" + EUROPEAN,
    "numpy header": "# " + SPACED,
    "numpy header, commas": "# my run\n# " + CLEAN,
    "numpy header of another delimiter": "# mass spin E\n" + ROWS,
    "numpy header with commas over spaces": "#mass, spin, E\n" + ROWS.replace(",", " "),
    "numpy header under a title": "My results\n# " + SPACED,
    "matlab header": "% " + SPACED,
    "ruled header": "mass spin E\n---- ---- ---\n" + ROWS.replace(",", " "),
    "units": "mass,spin,E\n[kg],[-],(J)\n" + ROWS,
    "units of dashes": "mass,spin,E\n-,-,-\n" + ROWS,
    "units of dashes, spaces": "# mass spin E\n- – -\n" + ROWS.replace(",", " "),
    "units with a dash": "mass,spin,E\nstone,-,erg\n" + ROWS,
    "bare units": "mass,spin,E\nMsun,,1/Hz\n" + ROWS,
    "group names": "in,,out\n" + CLEAN,
    "fortran": "mass spin E\n1.2505D+03 -5.0d-1 3.\n2.25D0 .125 -0.4+001\n3.0D1 1.0D-3 1.5Q0\n",
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in the rows": "mass,spin,E\n" + ROWS.replace("\n", ",\n"),
    "remarks": CLEAN.replace("-4\n", "-4 # redone\n# 9,9,9\n"),
    "typographic minus": CLEAN.replace("-", "−"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "bar": CLEAN.replace(",", " | "),
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_way_of_saving_reads_the_same(text):
    table = parse(text)
    assert table.names == NAMES
    assert [column.tolist() for column in table.columns] == VALUES


@pytest.mark.parametrize("title", ["", "Some title\n", "# a remark of five words\n"])
@pytest.mark.parametrize("delimiter", [",", " ", ";", "\t"])
def test_a_table_without_a_header_keeps_its_first_row(title, delimiter):
    table = parse(title + ROWS.replace(",", delimiter))
    assert table.names is None
    assert [column.tolist() for column in table.columns] == VALUES


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("1.5\n", None, [[1.5]]),
        ("1 2\n", None, [[1], [2]]),
        ("# strain\n1e-21\n2e-21\n", ("strain",), [[1e-21, 2e-21]]),
        ("# Frequency (Hz) ASD\n1 2\n", ("Frequency (Hz)", "ASD"), [[1], [2]]),
        ("mass ratio   final spin\n1 2\n", ("mass ratio", "final spin"), [[1], [2]]),
        ('"a, b","c\n(kg)"\n1,2\n', ("a, b", "c (kg)"), [[1], [2]]),
        ('"f(x,y)",2x\n1,2\n', ("f(x,y)", "2x"), [[1], [2]]),
        (",x\n0,5\n1,6\n", ("", "x"), [[0, 1], [5, 6]]),
        ('"a" "b"\n"7" 1 2\n"9" 3 4\n', ("", "a", "b"), [[7, 9], [1, 3], [2, 4]]),
        ("   a  b\n0  1  2\n1  3  4\n2  5  6\n", ("", "a", "b"), [[0, 1, 2], [1, 3, 5], [2, 4, 6]]),
        ("My results\n1 1 2\n2 3 4\n3 5 6\n", None, [[1, 2, 3], [1, 3, 5], [2, 4, 6]]),
        ("1,25 2,5e-21\n1,5 -3,5e-21\n", None, [[1.25, 1.5], [2.5e-21, -3.5e-21]]),
        ("a;b\n1,5;2.5e-21\n", ("a", "b"), [[1.5], [2.5e-21]]),
        ("t,1024\n1,2\n3,4\n", ("t", "1024"), [[1, 3], [2, 4]]),
        ("Two rates\nt 1024 2048\n1 2 3\n4 5 6\n", ("t", "1024", "2048"), [[1, 4], [2, 5], [3, 6]]),
        ("m,s\n1,2\n", ("m", "s"), [[1], [2]]),
        ("a;b\n1,234;0,5\n", ("a", "b"), [[1.234], [0.5]]),
        ("a;b\n1.234.567;1.000,5\n", ("a", "b"), [[1234567], [1000.5]]),
    ],
)
def test_small_tables(text, names, values):
    table = parse(text)
    assert (table.names, [column.tolist() for column in table.columns]) == (names, values)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("options", [{}, {"sep": "\t"}, {"sep": " "}, {"sep": ";", "decimal": ","}])
def test_the_column_numbers_of_pandas_are_no_row(index, options):
    rng = np.random.default_rng(0)
    for width in (2, 3, 12):
        data = rng.normal(size=(5, width))
        table = parse(pd.DataFrame(data).to_csv(index=index, **options))
        assert np.array_equal(np.transpose(table.columns[index:]), data)
        assert table.names == (("", *(f"x{j + 1}" for j in range(width))) if index else None)


@pytest.mark.parametrize(
    ("text", "rows", "warning"),
    [
        ("0,1\n0.5,1.6\n1,2.7\n", 3, None),
        ("0,1\n1,2\n2,5\n", 3, None),
        ("0.0,1.0\n0.7,3.1\n0.2,9.5\n", 3, None),
        ("x,y\n0,1\n0.7,3.1\n0.2,9.5\n", 3, None),
        ("0,1\n0.1,1.1\n0.2,1.2\n", 2, "read as pandas's header"),
        ("0,1\n7,3\n2,9\n", 2, "read as pandas's header"),
        ("0,1\n7.5,3\n2,9\n", 3, "read as data"),
        ("0\n0.7\n0.2\n", 3, "read as data"),
    ],
)
def test_a_first_row_that_may_be_column_numbers(recwarn, text, rows, warning):
    assert len(parse(text).column(0)) == rows
    assert [warning in str(each.message) for each in recwarn] == ([True] if warning else [])


def test_a_column_number_of_pandas_is_not_silently_taken_as_ours():
    with pytest.warns(UserWarning, match="the columns as x1, x2"):
        parse("0,1,2\n0.7,3.1,0.4\n0.2,9.5,0.3\n", expected="2")


@pytest.mark.parametrize("delimiter", [",", " ", ";"])
@pytest.mark.parametrize(
    "cell",
    ["(1.5-2j)", "1.5-2i", "1.5 - 2i", "(1.5+-2.0e+00j)", "(1.5D0, -2.0D0)"],
)
def test_complex_numbers(cell, delimiter):
    table = parse("x,z\n1,{}\n2,3j\n3,4\n".replace(",", delimiter).format(cell))
    assert table.column("z").tolist() == [1.5 - 2j, 3j, 4]


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_what_numpy_saves_comes_back_bit_for_bit(tmp_path, delimiter, imaginary):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(300, 3)) * 10.0 ** rng.integers(-200, 200, (300, 3)) * (1 + imaginary)
    np.savetxt(tmp_path / "t.gz", data, delimiter=delimiter, header="a b c")
    table = read_table(tmp_path / "t.gz")
    assert table.names == ("a", "b", "c")
    assert np.array_equal(np.transpose(table.columns), data)


@pytest.mark.parametrize("row", [1, 2, 150])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,,3", "column 'spin': the cell is empty"),
        ("1,nan,3", "not a finite number"),
        ("1,1e999,3", "not a finite number"),
        ("n/a,n/a,n/a", "missing"),
        ("#N/A,2,3", "missing"),
        ("#DIV/0!,2,3", "not a number"),
        ("1,2,3#4", "not a number"),
        ("about 1,2,3", "not a number"),
        ("1,(2.5),3", "not a number"),
        ("1,2_0,3", "not a number"),
        ("1,2.3.4,3", "not a number"),
        ("1,2", "has 2 cell"),
        ("1,2,5,3", "has 4 cell"),
    ],
)
def test_a_faulty_row_is_named_wherever_it_stands(row, text, cause):
    rows = ["1.5,2.5,3.5"] * 150
    rows[row - 1] = text
    with pytest.raises(ValueError, match=rf"line {row + 1} \(data row {row}\).*{cause}"):
        _ = parse("\n".join(["mass,spin,E", *rows])).columns


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("h\n1,5\n2,25\n", "1 name.* 2 cells.*state the decimal mark"),
        ("a;b\n" + "1.234;5\n" * 500 + "1,5;5\n", "line 502.*another decimal mark"),
        ("# a b\nx 2\n1 2\n3 4\n", "line 2.*not a number"),
        ("n/a,2\n1,2\n3,4\n", "line 1.*missing"),
        ("a,b\n", "no rows of numbers"),
        ("a;b\n1,234;5\n", "line 2.*ambiguous: it may be 1.234 or 1234"),
        ("a;b\n1.234;0,5\n", "line 2.*ambiguous"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 1 has 2 name.*, but the rows have 4 cells"),
        ("a\tb\tc\n1\t2\t3\n1\t\t3\n4\t5\t6\n", "line 3.*empty"),
        ("a b c\n1 2 3\n1 3\n4 5 6\n", "line 3.*missing"),
        ("a,b\n1,2\n3,4\na,b\n5,6\n", "line 4.*not a number"),
        ("run,a\nx,1\ny,2\nTotal,3\n", "line 4.*sums up"),
        ('a,note\n1,x\n2,"open\n3,y\n', "line 3 opens a quote"),
        (b"PK\x03\x04\x14\0\0\0", "workbook"),
        (bytes(range(256)), "binary"),
        (gzip.compress(CLEAN.encode())[:-9], "truncated"),
        (CLEAN.encode("utf-16-be"), "encoding that it does not declare"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
    ],
)
def test_an_unreadable_table_says_why(text, cause):
    with pytest.raises(ValueError, match=cause):
        _ = parse(text).columns


def test_a_stated_decimal_mark_settles_an_ambiguity():
    assert parse("h\n1,5\n2,25\n", decimal=",").column("h").tolist() == [1.5, 2.25]
    assert parse("a;b\n1,234;5\n", decimal=",").column("a").tolist() == [1.234]
    assert parse("a;b\n1,234;5\n", decimal=".").column("a").tolist() == [1234]
    assert parse("a;b\n1.234;5\n", decimal=",").column("a").tolist() == [1234]
    with pytest.raises(ValueError, match="another decimal mark"):
        parse("a;b\n1,5;5\n", decimal=".").column("a")


@pytest.mark.parametrize("gap", ["", "nan", "NA"])
def test_gaps_can_be_allowed(gap):
    table = parse(f"t,h\n1,{gap}\n2,inf\n3,4\n", allow_missing=True)
    np.testing.assert_array_equal(table.column("h"), [np.nan, np.inf, 4])


def test_columns_are_found_by_name_and_text_columns_do_no_harm():
    table = parse("label,m,M,Spin (1),note\nrun A,1,2,3,\nrun B,4,5,6,ok\n")
    assert [table.index(name) for name in ("m", "M", "SPIN (1)", "spin")] == [1, 2, 3, 3]
    assert [table.is_text(i) for i in range(5)] == [True, False, False, False, True]
    assert table.text("label").tolist() == ["run A", "run B"]
    assert table.column("spin").tolist() == [3, 6]
    assert not parse("a,b\n1 kg,2\n3 kg,4\n").is_text(0)
    with pytest.raises(ValueError, match="no column 'q'; its columns are 'label', 'm'"):
        table.column("q")
    with pytest.raises(ValueError, match="ambiguous: columns 1 and 2"):
        parse("ab,AB\n1,2\n").column("Ab")


def test_an_expected_name_picks_the_header_among_other_lines():
    assert parse("mass,spin,E\nkg,none,J\n" + ROWS, expected="e").names == NAMES
    assert parse("# mass spin E\n# made last week\n" + ROWS, expected="E").names == NAMES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_text_in_any_encoding(tmp_path, encoding):
    (tmp_path / "notes").write_bytes("Größe = 5 µs\r\n[a]\r\n".encode(encoding))
    assert read_text(tmp_path / "notes") == "Größe = 5 µs\n[a]\n"


@pytest.mark.parametrize("delimiter", [",", " "])
def test_faults_far_down_a_long_table(delimiter):
    rows = [f"{n}.5,{n}" for n in range(30_000)]
    rows[10_000:10_000] = ["", "% a remark", ",", "-----"]

    def with_row(row):
        return parse("\n".join(["a,b", *rows[:-9], row, *rows[-9:]]).replace(",", delimiter))

    assert with_row("1.0D0,7").column("a")[[0, -10, -1]].tolist() == [0.5, 1, 29_999.5]
    for row, cause in [("1,nan", "finite"), ("1,x", "'x' is not a number"), ("1", "has 1 cell")]:
        with pytest.raises(ValueError, match=rf"line 29997 \(data row 29992\).*{cause}"):
            with_row(row).column("b")


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1+1", "\t1", '=A("b,c")'])
def test_a_name_stays_text_in_a_spreadsheet(name):
    written = as_csv([{"name": name, "x": -1.5}, {"name": "GW1", name: "-3"}]).decode()
    assert list(csv.reader(io.StringIO(written))) == [
        ["name", "x", f"'{name}"],
        [f"'{name}", "-1.5", ""],
        ["GW1", "", "-3"],
    ]
