"""Delimited and fixed-width text: codes, numbers and dates as people write them, and rows that are not records."""

from datetime import date, datetime

import pytest

from canceis_db.formats.text import csv
from helpers import failures, load, refused
from test_misreads import read


@pytest.fixture
def file(tmp_path):
    def write(*lines, name="t.csv"):
        (tmp_path / name).write_text("".join(f"{line}\n" for line in lines))
        return tmp_path / name

    return write


def one_column(con, file, cells, delimiter=",", more=""):
    path = file(f"id{delimiter}x", *(f'{id}{delimiter}"{cell}"' for id, cell in enumerate(cells)))
    found, unparsed = read(con, path, more)
    return [x for _, x in found], unparsed


@pytest.mark.parametrize(
    "cells",
    [
        ["11", "21", "31-33", "42", "44-45"],
        ["11", "21", "22", "23"] * 100 + ["31-33"] * 9,
        ["47.1", "47.10", "47.2", "5.1"],
        ["250.0", "250.00", "401.9"],
        ["1", "2", "1 3", "3", "1 2 3"],
        ["1", "2", "1,3", "3"],
        ["1", "2", "3,1", "1,2,3", "4"],
        ["1201", "12E3", "1410"],
        ["101", "1e3", "141"],
        ["4", "12B", "7", "7A", "9"],
    ],
    ids=lambda cells: " ".join(cells[:3]),
)
def test_codes_that_look_like_numbers_stay_as_typed(con, file, capsys, cells):
    assert one_column(con, file, cells, ";") == (cells, [])
    assert "so it is text" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cells", "values", "unparsed"),
    [
        (["7.5", "7.50", "8", "12.25"], [7.5, 7.5, 8, 12.25], []),
        (["1200.1", "1200.10", "3.2"], [1200.1, 1200.1, 3.2], []),
        (["1e5", "25", "1e+05"], [1e5, 25, 1e5], []),
        (["31", "20-25", "45", "4O", "l2", "8", "9"], [31, None, 45, None, None, 8, 9], ["20-25", "4O", "l2"]),
        (["1,5", "2", "5", "2,5"], [1.5, 2, 5, 2.5], []),
        (["3,400.25", "1,200", "7"], [3400.25, 1200, 7], []),
        (["1.520,50", "1.200", "−7"], [1520.5, 1200, -7], []),  # noqa: RUF001
        (["1,234,567", "1,200"], [1234567, 1200], []),
        (["1 200", "1'234.5"], [1200, 1234.5], []),
        (["1.5", "2.5", "3.25", "4,5"], [1.5, 2.5, 3.25, None], ["4,5"]),
        (["31/12/1980", "4/3/1975", "31/2/1980"], [date(1980, 12, 31), date(1975, 3, 4), None], ["31/2/1980"]),
        (["12-31-1980", "3-4-1975"], [date(1980, 12, 31), date(1975, 3, 4)], []),
        (["1 Feb 2024", "2024/02/01", "February 1, 2024", "01FEB2024", "2024-02-01"], [date(2024, 2, 1)] * 5, []),
        (["31.01.2024 14:30", "1.2.2024 2:05 PM"], [datetime(2024, 1, 31, 14, 30), datetime(2024, 2, 1, 14, 5)], []),
        (["31/12/1980", "12/31/1980"], ["31/12/1980", "12/31/1980"], []),
        (["1/2/1980"] * 30 + ["12/31/9999"], ["1/2/1980"] * 30 + ["12/31/9999"], []),
        (["3 Sept 2024", "4 Oct 2024"], [date(2024, 9, 3), date(2024, 10, 4)], []),
        (["31/12/80", "30/12/80"], ["31/12/80", "30/12/80"], []),
    ],
    ids=lambda cells: " ".join(map(str, cells[:2])),
)
def test_numbers_and_dates_are_read_where_they_can_mean_one_thing(con, file, cells, values, unparsed):
    assert one_column(con, file, cells) == (values, unparsed)


@pytest.mark.parametrize("cells", [["1.5", "2,5"], ["101", "101 102"], ["101,205", "101,205,310", "310"]])
def test_separators_that_can_mean_two_things_are_refused(con, file, cells):
    with refused(con, "column 'x'", "decimal :=", "types"):
        one_column(con, file, cells)


def test_a_column_that_shows_the_files_separators_settles_the_others(con, file):
    assert read(con, file("id;a;b", "1;1.520,50;1.200", "2;3;7"))[0] == [(1, 1520.5, 1200), (2, 3, 7)]


@pytest.mark.parametrize("late", [["9,47.10"], ["id,x"], ['9,"1,200.5"']])
def test_a_large_file_is_read_like_a_small_one_whatever_comes_late(con, file, monkeypatch, late):
    path = file("id,x", *(f"{id},47.{id % 9 + 1}" for id in range(10, 10_100)), *late)
    small = read(con, path)
    monkeypatch.setattr(csv, "LARGE_BYTES", 0)
    assert read(con, path) == small


RECORDS = ["R_1,20,bus", "R_2,21,car", "R_3,22,bus"]


@pytest.mark.parametrize(
    "lines",
    [
        ["Response ID,How old?,Travel?", ",".join(['"{""ImportId"":""QID1""}"'] * 3), *RECORDS],
        ["#meta+id,#age,", *RECORDS],
        [RECORDS[0], "id,age,mode", *RECORDS[1:]],
        [*RECORDS, "Total,63,"],
    ],
    ids=["qualtrics", "tags", "files joined", "totals"],
)
def test_headings_and_totals_are_no_records(con, file, capsys, lines):
    assert read(con, file("id,age,mode", *lines)) == ([("R_1", 20, "bus"), ("R_2", 21, "car"), ("R_3", 22, "bus")], [])
    assert "of headings or totals" in capsys.readouterr().err


@pytest.mark.parametrize("heading", ["Serial number,Age in years,Travel", ",years,"])
def test_a_row_that_may_be_a_heading_is_asked_about(con, file, heading):
    path = file("id,age,mode", heading, *RECORDS)
    with refused(con, "headings := 1"):
        read(con, path)
    assert len(read(con, path, "headings := 1")[0]) == 3


def test_a_first_respondent_who_refused_everything_is_a_record(con, file):
    assert len(read(con, file("id,age,mode", "R_0,refused,unknown", *RECORDS))[0]) == 4
    assert len(read(con, file("id,age,mode", "X,refused,unknown", *RECORDS), "headings := 0")[0]) == 4


@pytest.mark.parametrize("lines", [["44,1", "46,2"], ["Ann,1980-01-02", "Bo,1981-02-03"], ["f,a", "m,b", "f,b", "m,a"]])
def test_a_file_with_no_header_keeps_its_first_row(con, file, lines):
    for path in (
        file("1,F,DK,1200", "2,M,22,14", name="a.csv"),
        file("H01,F,NA", "H02,M,4", name="b.csv"),
        file(*lines),
    ):
        with refused(con, "looks like a record"):
            read(con, path, unit="row_number")
    assert len(read(con, file(*lines), "columns := ['a', 'b']", unit="row_number")[0]) == len(lines)


@pytest.mark.parametrize("header", ["region,2019,2020", "region,0-14,15-64", "region,1,2"])
def test_years_bands_and_numbers_can_head_columns(con, file, header):
    assert read(con, file(header, "north,5,6"), unit="row_number")[0] == [(1, "north", 5, 6)]


@pytest.mark.parametrize(
    ("lines", "unit"),
    [
        (["age,pay", "NA,.", "22,14", "23,15"], "row_number"),
        (["age,pay", "DK,REF", "22,14", "23,15", "24,16"], "row_number"),
        (["id,name", "HQ,Head office", "B1,North", "B2,South"], "id"),
        (["id,turnover", "Q8,30", "3M,40", "Total,500"], "id"),
    ],
)
def test_an_unusual_first_or_last_record_is_kept(con, file, lines, unit):
    assert len(read(con, file(*lines), unit=unit)[0]) == len(lines) - 1


def test_stray_quotes_swallow_no_row(con, file):
    remarks = ['"tin roof', "none", 'pipe of 2"', '"big" house']
    lines = [f"{id}\t{text}\t1" for id, text in enumerate(remarks)]
    loaded = [(id, text, 1) for id, text in enumerate(remarks)]
    assert read(con, file("id\tremark\trooms", *lines, name="t.tab"))[0] == loaded
    path = file("id,remark,rooms", *(line.replace("\t", ",") for line in lines[:3]))
    with refused(con, "double quote opens before 'tin roof", "quotes := false"):
        read(con, path)
    assert read(con, path, "quotes := false")[0] == loaded[:3]
    with refused(con, "double quote"):
        read(con, file("name,v,id", 'Ann Lee,"big,1', "Bo Li,ok,2", 'Cy Ho,tall",3'))


@pytest.mark.parametrize("delimiter", ",\t")
def test_an_answer_of_two_lines_is_one_cell(con, file, delimiter):
    cells = ["12 Main St,\nLeeds, UK", "none"]
    assert one_column(con, file, cells, delimiter) == (cells, [])


def test_an_accent_stored_apart_from_its_letter_is_the_same_text(con, file):
    assert one_column(con, file, ["Zoe\u0308", "Zo\xeb"]) == (["Zo\xeb"] * 2, [])


def test_a_file_in_the_home_folder(con, file, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    file("id,x", "1,2", name="t[1].csv")
    assert read(con, "~/t[1].csv")[0] == [(1, 2)]


def fixed(con, file, *lines):
    layout = file("variable,start,width", "id,1,1", "pay,2,4", "town,6,5", name="layout.csv")
    return read(con, file(*lines, name="t.dat"), f"layout := '{layout}'")[0]


def test_a_fixed_width_line_that_was_cut_off_is_noticed(con, file, capsys):
    with refused(con, "record 2 ends in the middle of the number pay"):
        fixed(con, file, "1 950Leeds", "212", "3  75York ")
    fixed(con, file, "1 950Leeds", "21250", "3  75York ", "4  75York ")
    assert "record 2 has 5" in capsys.readouterr().err


def test_fixed_width_lines_may_lack_their_last_blanks(con, file, capsys):
    loaded = [(1, 950, "Leeds"), (2, 12, None), (3, 75, "York"), (4, None, None)]
    assert fixed(con, file, "1950 Leeds", "212", "375  York", "4") == loaded
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "keys",
    [
        ["uuid:a1/roster[2]", "uuid:a1/roster[9]", "uuid:a1/roster[10]"],
        ["7.1", "7.2", "7.10"],
        ["-1", "2", "2a", "10"],
        ["65f1a2b3c4d5e6f708091000", "65f1a2b3c4d5e6f708091a00"],
    ],
)
def test_numbers_inside_member_keys_rank_as_numbers(con, keys):
    load(con, "t", "id INT, key VARCHAR, line INT", [(1, key, n) for n, key in enumerate(keys, 1)][::-1], member="key")
    con.execute("CALL canceis_rule('r', 'p1 < p2 AND line(p1) > line(p2)'); CALL canceis_rule('s', 'line(1) = 1')")
    con.execute("CALL canceis_check('c')")
    assert failures(con, "c") == [("1", "s", "1", [])]
