"""Files and databases that could be read or written wrongly without a word."""

import datetime
import gzip
import sqlite3

import pandas as pd
import pyreadstat
import pytest

from helpers import column, load, refused, rows
from test_formats import write_sheet


def read(con, path, more="", unit="id"):
    """The rows, and the text of the cells that did not fit."""
    con.execute(f"CALL canceis_load('t', ?, unit := ? {more and ', ' + more})", [str(path), unit])
    return rows(con, "FROM response.t"), column(con, "SELECT value FROM audit.unparsed ORDER BY row_number")


@pytest.mark.parametrize(
    ("cells", "more", "values", "unparsed"),
    [
        (["1.5", "1.200,5", "0.750", "12,5"], "decimal := ','", [None, 1200.5, None, 12.5], ["1.5", "0.750"]),
        (
            ["12,5", "1,200.5", "1 2", "1,23,456", "3"],
            "decimal := '.'",
            [None, 1200.5, None, 123456, 3],
            ["12,5", "1 2"],
        ),
        (["12.500", "950"], "decimal := ','", [12500, 950], []),
        (["12.500", "9.5"], "", [12.5, 9.5], []),
        (["0,750", "2"], "", [0.75, 2], []),
        (["01.10", "01.1", "47.11"], "", ["01.10", "01.1", "47.11"], []),
        (["7.5"] * 100 + ["07.5"], "", [7.5] * 101, []),
        ([str(2**60), str(2**60 + 1), "1.5"], "", [2**60, 2**60 + 1, None], ["1.5"]),
        (["7"] * 100 + ["9" * 20], "", [7] * 100 + [None], ["9" * 20]),
        (["NA", "30", "-9", "4"], "missing := ['-9']", [None, 30, None, 4], ["NA"]),
        (["4/3/1980", "31/2/1980"], "types := {x: '%d/%m/%Y'}", [datetime.date(1980, 3, 4), None], ["31/2/1980"]),
    ],
)
def test_a_column_keeps_its_values_or_lists_them(con, tmp_path, cells, more, values, unparsed):
    (tmp_path / "t.csv").write_text("id;x\n" + "".join(f"{id};{cell}\n" for id, cell in enumerate(cells)))
    assert read(con, tmp_path / "t.csv", more) == (list(enumerate(values)), unparsed)


@pytest.mark.parametrize("text", ["id;x\n1;12.500\n2;950\n", "id\tx\ty\n1\t12.500\t1,5\n2\t950\t2\n"])
def test_points_that_could_part_thousands_are_refused(con, tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with refused(con, "such as '12.500'"):
        read(con, tmp_path / "t.csv")


def test_what_was_guessed_or_left_as_text_is_said(con, tmp_path, capsys):
    (tmp_path / "t.csv").write_text("id,age,country,born\n1,NA,NA,04/03/1980\n2,30,ZA,05/12/1975\n")
    read(con, tmp_path / "t.csv")
    said = capsys.readouterr().err
    assert "born looks like dates" in said
    assert "taken so in the text of 'country'" in said


def test_a_title_is_told_from_the_header_without_a_key(con, tmp_path):
    (tmp_path / "t.csv").write_text("Census 2021\n\nx,y\n5,6\n")
    sheet = write_sheet(tmp_path / "t.xlsx", [["Census 2021"], ["x", "y"], [5, 6]])
    for path, more in [(tmp_path / "t.csv", ""), (sheet, "sheet := 'ours'")]:
        assert read(con, path, more, unit="row_number") == ([(1, 5, 6)], [])


def test_the_file_that_is_named_is_read_as_it_is(con, tmp_path):
    (tmp_path / "t[1].csv").write_text("id,x\n1,right\n")
    (tmp_path / "t1.csv").write_text("id,x\n1,wrong\n")
    assert read(con, tmp_path / "t[1].csv")[0] == [(1, "right")]
    for key, loaded in {"year": (1, 1980), "wave": (1, 1980, 3)}.items():
        (tmp_path / f"{key}=3").mkdir()
        pd.DataFrame({"id": [1], "year": [1980]}).to_parquet(tmp_path / f"{key}=3/t.parquet")
        assert read(con, tmp_path / f"{key}=3/*.parquet")[0] == [loaded]


def test_a_compressed_file_that_was_cut_off_is_named(con, tmp_path):
    packed = gzip.compress(("id\n" + "\n".join(map(str, range(50_000)))).encode())
    (tmp_path / "t.csv.gz").write_bytes(packed[: len(packed) // 2])
    with refused(con, "t.csv.gz': Compressed file ended"):
        read(con, tmp_path / "t.csv.gz")


@pytest.mark.parametrize(("first", "encoding"), [("1José 12345", "cp1252"), ("1José12345", "utf-8")])
def test_fixed_width_in_characters_or_bytes_with_implied_decimals(con, tmp_path, first, encoding):
    (tmp_path / "t.dat").write_bytes(f"{first}\n2Ann  -0005\n3Al   001.5\n4Bo   99999\n\x1a".encode(encoding))
    layout = "variable,start,end,decimals\nid,1,1,\nprénom,2,6,\npay,7,11,2\n"
    (tmp_path / "layout.csv").write_bytes(layout.encode(encoding))
    more = f"layout := '{tmp_path / 'layout.csv'}', encoding := '{encoding}', missing := ['99999']"
    loaded = [(1, "José", 123.45), (2, "Ann", -0.05), (3, "Al", 1.5), (4, "Bo", None)]
    assert read(con, tmp_path / "t.dat", more) == (loaded, [])


def test_a_word_in_a_sheet_does_not_round_the_numbers_around_it(con, tmp_path):
    values = [0.123456789012345, 1e-12, "refused", 2.5]
    path = write_sheet(tmp_path / "t.xlsx", [["id", "x"], *enumerate(values)])
    assert read(con, path, "sheet := 'ours'") == ([(0, values[0]), (1, 1e-12), (2, None), (3, 2.5)], ["refused"])


def test_sqlite_cells_of_mixed_types(con, tmp_path):
    data = [(id, 0.1234567891234, 2**60 + id, "a", None) for id in range(3000)]
    data += [(3000, "", "refused", 5, 1.5), (3001, " 7", "NA", "", 2)]
    with sqlite3.connect(tmp_path / "t.db") as connection:
        connection.execute('CREATE TABLE t (id, x, n INTEGER, example, "late one")')
        connection.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?)", data)
    loaded = [(3001, 7, None, "", 2), (3000, None, None, "5", 1.5), *data[2999::-1]]
    query = "query := 'SELECT * FROM t ORDER BY id DESC -- all'"
    assert read(con, f"sqlite:///{tmp_path}/t.db", query) == (loaded, ["refused"])


def test_sqlite_identifiers_of_mixed_types_are_text(con, tmp_path):
    with sqlite3.connect(tmp_path / "t.db") as connection:
        connection.execute("CREATE TABLE t (id INTEGER, zip)")
        connection.execute("INSERT INTO t VALUES (1, 97201), (2, '02134'), ('3A', 97202)")
    loaded = [("1", "97201"), ("2", "02134"), ("3A", "97202")]
    assert read(con, f"sqlite:///{tmp_path}/t.db", "query := 'SELECT * FROM t'") == (loaded, [])


@pytest.mark.parametrize(
    ("values", "labelled", "codes"),
    [
        ([0] * 99 + [100, 200], [0], None),
        ([0] * 6 + [10] * 6 + [5] * 3, [0, 10], None),
        ([1, 5] * 50 + [3], [1, 5], ["1", "5"]),
        ([0] * 300 + [99] * 9 + list(range(100, 110)), [0, 99], None),
        ([1, 2, 1, 7], [1, 2], ["1", "2"]),
        ([1, 2] * 50 + [0, 7, 9], [1, 2], ["1", "2"]),
    ],
)
def test_a_label_or_two_make_no_codes_of_a_quantity(con, tmp_path, capsys, values, labelled, codes):
    frame, labels = pd.DataFrame(enumerate(values), columns=["id", "x"]), {code: f"v{code}" for code in labelled}
    pyreadstat.write_sav(frame, tmp_path / "t.sav", variable_value_labels={"x": labels})
    read(con, tmp_path / "t.sav")
    assert column(con, "SELECT codes FROM spec.variables") == [codes] * bool(codes)
    assert ("will count as invalid" if codes else "every value is valid") in capsys.readouterr().err


def test_a_range_of_missing_values_goes_back_out(con, tmp_path, capsys):
    frame = pd.DataFrame(enumerate([-9, -8, -2, -1, 999, 5]), columns=["id", "x"])
    pyreadstat.write_sav(frame, tmp_path / "in.sav", missing_ranges={"x": [{"lo": -9, "hi": -1}, 999]})
    read(con, tmp_path / "in.sav")
    con.execute("CALL canceis_export(?)", [str(tmp_path / "out.sav")])
    assert pyreadstat.read_sav(tmp_path / "out.sav")[0].x.dropna().tolist() == [5]
    assert capsys.readouterr().err == ""
    con.execute("CALL canceis_export(?)", [str(tmp_path / "out.dta")])
    assert "cannot declare the missing codes of 'x'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("target", "more", "message"),
    [
        ("t.csv.gz", "", "cannot be written"),
        ("folder", ", names := {t: 'x', u: 'X'}", "under one name"),
        ("t.xlsx", "", "40,000 characters"),
    ],
)
def test_an_export_that_would_lose_something_is_refused(con, tmp_path, target, more, message):
    for table in "tu":
        load(con, table, f"id INT, {table}_text VARCHAR", [(1, "x" * 40_000)])
    with refused(con, message):
        con.execute(f"CALL canceis_export(?{more})", [str(tmp_path / target)])
    assert not list(tmp_path.iterdir())


def test_a_dictionary_is_read_as_it_was_written(con, tmp_path):
    load(con, "t", "id INT, x DOUBLE, land INT", [(1, 0.25, 1), (2, 0.75, 2)])
    path, header = tmp_path / "d.csv", "variable;code;label;min;max;missing\n"
    path.write_text(f"{header}x;;;0,5;1;\nland;1;NA;;;\n;2;ZA;;;\n")
    assert rows(con, "CALL canceis_dictionary(?)", str(path)) == [("t", "x", 1, 0, 1, 0), ("t", "land", 2, 0, 0, 0)]
    assert column(con, "SELECT labels FROM spec.variables WHERE variable = 'land'") == [["NA", "ZA"]]
    for text, message in [
        ("x;;;0;1.500;", "thousands or decimals"),
        ("x;;;0;10;\nx;;;20;30;", "min is both 0 and 20"),
        ("land;1;NA;;;\n;;ZA;;;", "'ZA' has no code"),
        ("x;;;;;998,999", "with semicolons"),
    ]:
        path.write_text(header + text)
        with refused(con, message):
            con.execute("CALL canceis_dictionary(?)", [str(path)])
