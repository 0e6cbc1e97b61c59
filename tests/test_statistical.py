"""Short numbers, dates and durations in SPSS, Stata and SAS files; and what an export to files must not alter."""

import math
import struct
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from canceis_db.formats.statistical.short_numbers import as_typed
from canceis_db.formats.workbooks.sheets import open_sheet
from helpers import column, load, record, refused, rows, value, verified
from test_workbooks import hours, loaded


def write(path, values, form=None, **more):
    writer = getattr(pyreadstat, "write_" + path.suffix[1:].replace("xpt", "xport"))
    frame = pd.DataFrame({"id": range(10, 10 + len(values)), "x": values})
    writer(frame, path, variable_format={"x": form} if form else None, **more)
    return path


def export(con, path, more=""):
    return rows(con, f"CALL canceis_export(?{more})", str(path))


def test_a_stata_float_is_the_decimal_that_was_typed(con, tmp_path):
    typed = [0.1, 1234.56, -3e-7, 1234500000, None]
    frame = pd.DataFrame({"id": range(5), "x": np.array(typed, "f"), "code": np.array([1, 2, 1, 2, 99999999], "f")})
    frame.to_stata(tmp_path / "t.dta", write_index=False, value_labels={"code": {1: "a", 2: "b", 99999999: "c"}})
    assert loaded(con, tmp_path / "t.dta") == (typed, [])
    assert record(con, "CALL canceis_variable('code')")["valid"] == 5


@pytest.mark.parametrize("width", [4, 5, 6, 7])
def test_a_short_sas_number_is_the_decimal_that_was_typed(tmp_path, width):
    typed = [0.1, -12.34, 0.5, 8191.0, 0.0]
    cut = [struct.unpack(">d", struct.pack(">d", x)[:width].ljust(8, b"\0"))[0] for x in typed]
    assert as_typed(np.array(cut), ".sas7bdat", "double", width).tolist() == typed
    # 0.1 as an IBM number is 0x0.1999...
    ibm = int("1999999999999A"[: 2 * (width - 1)], 16) / 256 ** (width - 1)
    assert as_typed(np.array([ibm, np.nan]), ".xpt", "double", width)[0] == 0.1


@pytest.mark.parametrize(
    ("kind", "form", "step"), [("sav", "DTIME11", 3600), ("dta", "%tcHH:MM", 3600_000), ("xpt", "HHMM5.", 3600)]
)
def test_durations_keep_their_length_and_times_of_day_their_type(con, tmp_path, kind, form, step):
    path = tmp_path / f"t.{kind}"
    assert loaded(con, write(path, [8.0 * step, 40.5 * step, -6.0 * step], form)) == (hours(8, 40.5, -6), [])
    assert loaded(con, write(path, [0.0, 16.5 * step, None], form)) == ([time(0), time(16, 30), None], [])


def test_durations_are_imputed_and_go_back_out(con, tmp_path):
    loaded(con, write(tmp_path / "t.sav", [7200000.0, None, -21600.0, 7200000.0], "TIME10"))
    con.execute("CALL canceis_rule('r', 'x = ''-06:00:00'''); CALL canceis_nim('fill', impute := ['x'])")
    assert column(con, "SELECT new_value FROM audit.changes") == ["2000:00:00"] * 2
    assert verified(con)
    export(con, tmp_path / "out.sav")
    assert loaded(con, tmp_path / "out.sav") == (hours(2000) * 4, [])


@pytest.mark.parametrize(
    ("kind", "form", "values", "more", "first", "listed"),
    [
        (
            "dta",
            "%tdDD/NN/CCYY",
            [7670.0, 99999999.0, "a"],
            {"missing_user_values": {"x": ["a"]}},
            date(1980, 12, 31),
            ["99999999", ".a"],
        ),
        ("dta", "%tc", [1500.0, 1e18], {}, datetime(1960, 1, 1, 0, 0, 1, 500_000), [str(10**18)]),
        ("dta", "%tcHH:MM", [7670.5 * 864e5], {}, datetime(1980, 12, 31, 12), []),
        ("xpt", "DATE9.", [-1.0, -9999999.0], {}, date(1959, 12, 31), ["-9999999"]),
        ("sav", "ADATE10", [12219379200.0, 99999999.0, -9.0, 0.0], {}, date(1970, 1, 1), ["99999999", "-9", "0"]),
        ("sav", "TIME8", [60.0, -1.0, 999999.0], {"missing_ranges": {"x": [-1, 999999]}}, time(0, 1), ["-1", "999999"]),
    ],
)
def test_a_code_among_dates_is_listed(con, tmp_path, kind, form, values, more, first, listed):
    path = write(tmp_path / f"t.{kind}", values, form, **more)
    assert loaded(con, path) == ([first, *[None] * len(listed)], listed)
    assert record(con, "CALL canceis_variable('x')")["invalid"] == len(listed)


def test_the_missing_codes_of_a_date_stay_missing(con, tmp_path):
    day = 12219379200.0
    path = write(tmp_path / "t.sav", [day + 86400, day, 99.0], "DATE11", missing_ranges={"x": [day, 99]})
    assert loaded(con, path) == ([date(1970, 1, 2), date(1970, 1, 1), None], ["99"])
    assert rows(con, "SELECT valid, missing FROM canceis_variable('x')") == [(1, 2)]
    export(con, tmp_path / "out.sav")
    assert pyreadstat.read_sav(tmp_path / "out.sav")[0].x.dropna().tolist() == [date(1970, 1, 2)]


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("sav", ["grp_age_2", "grp_age", "v_id", "v1st", "with_", "long", "end._", "é" * 32, "é" * 31 + "_2", "नाम"]),
        ("dta", ["grp_age_2", "grp_age", "_id", "v1st", "with_", "long_", "end_", "é" * 32, "é" * 30 + "_2", "नाम"]),
    ],
)
def test_names_that_the_format_forbids_go_out_mended(con, tmp_path, capsys, kind, names):
    titles = ["grp/age", "grp_age", "_id", "1st", "with", "long", "end.", "é" * 40, "é" * 41, "नाम"]
    load(con, "t", "id INT, " + ", ".join(f'"{title}" INT' for title in titles), [range(11)])
    con.execute("""CALL canceis_variable('"grp/age"', codes := {one: 1})""")
    export(con, tmp_path / f"t.{kind}")
    frame, meta = getattr(pyreadstat, f"read_{kind}")(tmp_path / f"t.{kind}")
    assert frame.iloc[0].to_dict() == dict(zip(["id", *names], range(11), strict=True))
    assert (meta.column_labels[1], meta.variable_value_labels) == ("grp/age", {"grp_age_2": {1: "one"}})
    assert "'grp/age' as 'grp_age_2'" in capsys.readouterr().err


def test_variable_labels_go_from_spss_and_the_dictionary_to_stata(con, tmp_path, capsys):
    labels = {"column_labels": {"x": "é" * 100}, "variable_value_labels": {"x": {1: "one", 1.5: "more"}}}
    loaded(con, write(tmp_path / "t.sav", [1, 1.5], **labels))
    con.execute("CALL canceis_dictionary('SELECT ''id'' AS variable, ''Serial number'' AS variable_label')")
    export(con, tmp_path / "t.dta")
    assert pyreadstat.read_dta(tmp_path / "t.dta")[1].column_labels == ["Serial number", "é" * 80]
    said = capsys.readouterr().err
    assert "long labels of 'x'" in said
    assert "all the value labels of 'x'" in said


@pytest.mark.parametrize("kind", ["sav", "dta", "xlsx", "parquet"])
def test_awkward_values_go_out_whole(con, tmp_path, kind):
    columns = "id INT, f FLOAT, d DOUBLE, span INTERVAL, n HUGEINT, moment TIMESTAMP, words VARCHAR"
    first = (1, 0.1, 0.1 + 0.2, timedelta(hours=2000), 10**30 + 1, datetime(2021, 5, 11, 1, 2, 3), "<r>é</r>" * 900)
    load(con, "t", columns, [first, (2, None, None, timedelta(hours=-6), None, None, None)])
    export(con, tmp_path / f"t.{kind}", ", audit := false")
    con.execute("CALL canceis_load('back', ?, unit := 'id')", [str(tmp_path / f"t.{kind}")])
    back = "SELECT id, f::VARCHAR, d, span::INTERVAL, n::HUGEINT, moment, words FROM response.{} ORDER BY id"
    assert rows(con, back.format("back")) == rows(con, back.format("t"))


@pytest.mark.parametrize("kind", ["sav", "dta", "xlsx"])
def test_what_a_format_cannot_hold_is_said(con, tmp_path, capsys, kind):
    first = (1, math.inf, "infinity", "2021-05-11 12:00:00+02")
    load(con, "t", "id INT, x DOUBLE, day DATE, zoned TIMESTAMPTZ", [first, (2, math.nan, "12000-01-01", None)])
    export(con, tmp_path / f"t.{kind}", ", audit := false")
    said = capsys.readouterr().err
    assert [name for name in ("'x'", "'day'", "'zoned'") if name not in said] == []
    con.execute("CALL canceis_load('back', ?, unit := 'id')", [str(tmp_path / f"t.{kind}")])
    assert rows(con, "SELECT x, day, zoned FROM response.back ORDER BY id") == [
        ("inf" if kind == "xlsx" else None, "infinity", datetime(2021, 5, 11, 10)),
        (None, "12000-01-01", None),
    ]


def test_text_too_long_for_spss_is_refused(con, tmp_path):
    load(con, "t", "id INT, x VARCHAR", [(1, "é" * 20_000)])
    with refused(con, "'x' has text of more than"):
        export(con, tmp_path / "t.sav")


def test_no_csv_file_has_a_formula(con, tmp_path):
    texts = ["=1+1", "\t=1", "\r=1", "@a", "-2+3", "+a\nb", "-1.5e-07", "-06:00:00", "-"]
    load(con, "t", 'id INT, "=x" VARCHAR', list(enumerate(texts)))
    export(con, tmp_path, ", format := 'csv'")
    written = pd.read_csv(tmp_path / "t.csv")["'=x"].tolist()
    assert written == ["'" + text for text in texts[:6]] + texts[6:]
    assert "'=x_flag" in pd.read_csv(tmp_path / "t_flags.csv").columns


def test_every_table_gets_a_sheet_or_file_of_its_own_in_the_home_folder(con, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for table in "abc":
        load(con, table, f"id INT, {table} INT", [(1, 1)])
    export(con, "~/t.xlsx", f", names := {{a: '{'q' * 32}', b: 'x/[y]', c: 'History'}}, prefix := '{'Q' * 31}'")
    sheets = open_sheet(str(tmp_path / "t.xlsx"), None).book.sheet_names
    assert sheets == ["q" * 31, "x__y_", "History_", *("Q" * 29 + f"_{n}" for n in (2, 3, 4))]
    export(con, "~/out", ", names := {a: 'x/y', b: 'x_y'}, audit := false")
    assert value(con, "SELECT a FROM read_parquet(?)", str(tmp_path / "out/x_y_2.parquet")) == 1
    assert value(con, "SELECT b FROM read_parquet(?)", str(tmp_path / "out/x_y.parquet")) == 1
