"""Odd cells, durations and codes in workbooks; and a spreadsheet's errors in rules, dictionaries and layouts."""

import zipfile
from datetime import date, datetime, timedelta

import pytest
import xlsxwriter

from helpers import column, load, refused, rows

HOURS, CLOCK, DAY = "[h]:mm", "h:mm", "yyyy-mm-dd"


def write_book(path, lines, corner=(0, 0)):
    """A cell with # or = is a formula, with that error or with no value. A pair is a number and its format."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for row, line in enumerate(lines, corner[0]):
            for place, cell in enumerate(line, corner[1]):
                if isinstance(cell, tuple):
                    sheet.write(row, place, cell[0], book.add_format({"num_format": cell[1]}))
                elif str(cell).startswith(("#", "=")):
                    sheet.write_formula(row, place, "=1/0", None, cell if cell[0] == "#" else "")
                else:
                    sheet.write(row, place, cell)
    return str(path)


def loaded(con, path, more=""):
    con.execute(f"CALL canceis_load('t', ?, unit := 'id'{more})", [str(path)])
    listed = column(con, "SELECT COLUMNS('text|value') FROM audit.unparsed ORDER BY unit")
    return column(con, "SELECT x FROM response.t ORDER BY id"), listed


def hours(*numbers):
    return [None if number is None else timedelta(hours=number) for number in numbers]


COLUMNS = {
    "numbers": (
        [1, 2, 3, 4, 1e300, "#DIV/0!", "#N/A", True, "None", (45000, DAY), "=", "NA"],
        [1, 2, 3, 4, 1e300, *[None] * 7],
        ["#DIV/0!", "#N/A", "true", "None", "2023-03-15", "#UNCALCULATED!"],
    ),
    "two dates among numbers": (
        [*range(5), (45000, DAY), (45001, DAY)],
        [*range(5), None, None],
        ["2023-03-15", "2023-03-16"],
    ),
    "mostly errors": ([1.5, "#REF!", "#NUM!"], [1.5, None, None], ["#REF!", "#NUM!"]),
    "text": (["a", "#NAME?", "None"], ["a", None, "None"], ["#NAME?"]),
    "dates": (
        [*[(45000, DAY)] * 5, (2000, DAY), (99999999, DAY), (-9, DAY), (0.5, CLOCK), "never", 7],
        [*[date(2023, 3, 15)] * 5, date(1905, 6, 22), *[None] * 5],
        ["99999999", "-9", "12:00:00", "never", "7"],
    ),
    "durations": (
        [(40.5 / 24, HOURS), (8 / 24, CLOCK), (-0.25, HOURS), (2000 / 24, HOURS), "37:30", "refused", 8, "NA"],
        hours(40.5, 8, -6, 2000, 37.5, None, None, None),
        ["refused", "8"],
    ),
    "durations shown as times": ([(40.5 / 24, CLOCK), (8 / 24, CLOCK)], hours(40.5, 8), []),
    "times of day": (
        [(0.5, CLOCK), (0.25, CLOCK), (0, CLOCK), (99, CLOCK)],
        [datetime(1899, 12, 31, 12), datetime(1899, 12, 31, 6), datetime(1899, 12, 31), None],
        ["99"],
    ),
    "codes": (["47.10", "47.11", "47.20"], ["47.10", "47.11", "47.20"], []),
    "codes among numbers": ([47.1, "47.10", 47.2], ["47.1", "47.10", "47.2"], []),
    "a letter": ([11, "12E3", 1305], ["11", "12E3", "1305"], []),
    "amounts as text": (["1520.50", "7.25", "30"], [1520.5, 7.25, 30], []),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_no_cell_of_a_sheet_is_lost_or_changed(con, tmp_path, kind):
    cells, values, listed = COLUMNS[kind]
    path = write_book(tmp_path / "t.xlsx", [["id", "x"], *enumerate(cells, 10)], corner=(1, 2))
    assert loaded(con, path) == (values, listed)


def test_errors_below_the_last_record_and_errors_that_mean_no_answer(con, tmp_path):
    path = write_book(tmp_path / "t.xlsx", [["id", "x"], [1, 5], [2, "#N/A"], [None, "#DIV/0!"]])
    assert loaded(con, path, ", missing := ['#N/A']") == ([5, None], [])


def test_an_error_that_the_library_does_not_know(con, tmp_path):
    written = write_book(tmp_path / "in.xlsx", [["id", "x"], [1, 5], [2, "#REF!"]])
    with zipfile.ZipFile(written) as book, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as copy:
        for part in book.namelist():
            copy.writestr(part, book.read(part).replace(b"#REF!", b"#SPILL!"))
    assert loaded(con, tmp_path / "t.xlsx") == ([5, None], ["#SPILL!"])


def test_an_open_document_sheet(con, tmp_path):
    def row(*cells):
        each = (f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>" for kind, text in cells)
        return f"<table:table-row>{''.join(each)}</table:table-row>"

    text, time = 'office:value-type="string"', 'office:value-type="time" office:time-value="{}"'
    cells = [(time.format(span), "") for span in ("PT40H30M00S", "PT08H00M00S", "-PT06H00M00S")] + [(text, "Err:502")]
    body = row((text, "id"), (text, "x")) + "".join(row((text, n), cell) for n, cell in enumerate(cells))
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<document><table:table table:name="a">{body}</table:table></document>')
    assert loaded(con, tmp_path / "t.ods") == (hours(40.5, 8, -6, None), ["Err:502"])


@pytest.mark.parametrize(
    ("lines", "unit", "message"),
    [
        ([["id", "x", "X"], [1, 2, 3]], "id", "more than one column named 'x'"),
        ([["id", "#REF!"], [1, 2]], "id", "cell B1"),
        ([[44, 1520], [46, 2200], [12, 0]], "row_number", "not a header"),
        ([["id", "x"], ["Response ID", "How old are you?"], ["R_1", 30], ["R_2", 40]], "id", "headings := 1"),
    ],
)
def test_a_header_in_doubt_is_refused(con, tmp_path, lines, unit, message):
    with refused(con, message):
        con.execute("CALL canceis_load('t', ?, unit := ?)", [write_book(tmp_path / "t.xlsx", lines), unit])


@pytest.mark.parametrize(
    ("call", "lines"),
    [
        ("canceis_dlt('r', ?)", [["", "young"], ["x < 15", None], ["x > 3", "T"]]),
        ("canceis_dictionary(?)", [["variable", "max"], ["x", None]]),
        ("canceis_load('u', 't.dat', unit := 'id', layout := ?)", [["variable", "decimals", "start"], ["id", None, 1]]),
    ],
    ids=["rules", "dictionary", "layout"],
)
def test_an_error_in_a_specification_is_refused_by_cell(con, tmp_path, monkeypatch, call, lines):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    load(con, "t", "id INT, x INT", [(1, 1)])
    (tmp_path / "t.dat").write_text("1\n")
    for error, message in [("#REF!", "spreadsheet error #REF!"), ("=", "formula with no value")]:
        write_book("s.xlsx", [[error if cell is None else cell for cell in line] for line in lines], corner=(1, 1))
        with refused(con, "cell C3", message):
            con.execute(f"CALL {call}", ["~/s.xlsx"])
    (tmp_path / "s.csv").write_text("\n".join(",".join(map(str, line)) for line in lines).replace("None", "#BEZUG!"))
    with refused(con, "spreadsheet error #BEZUG!"):
        con.execute(f"CALL {call}", ["s.csv"])
    assert rows(con, "FROM spec.edits") == []


def test_the_time_of_a_step_goes_to_a_workbook_as_a_date(con, tmp_path, capfd):
    load(con, "t", "id INT, x INT", [(1, 2)])
    con.execute("CALL canceis_check('c'); UPDATE audit.steps SET started_at = '2020-01-02 03:04:05.678901'")
    con.execute("CALL canceis_export(?)", [book := str(tmp_path / "out.xlsx")])
    assert "started_at" not in capfd.readouterr().err
    con.execute("CALL canceis_load('back', ?, 'step', sheet := 'audit_steps')", [book])
    assert column(con, "SELECT started_at FROM response.back") == [datetime(2020, 1, 2, 3, 4, 5, 678000)]
