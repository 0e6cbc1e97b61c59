"""Statistical files, workbooks and fixed-width text, in and out; and the specification as files."""

import datetime
import sys
import zipfile
from decimal import Decimal

import duckdb
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from canceis_db.formats.text import clean_csv, csv
from helpers import DEMOGRAPHICS, SHARED, column, connect, load, needs_shared, record, refused, rows, snapshot, value

AWKWARD = "id BIGINT, amount DECIMAL(12, 3), born DATE, name VARCHAR"
AWKWARD_ROWS = [
    (2**62 + 1, Decimal("12.125"), datetime.date(1999, 12, 31), "Ṣọlá 李"),
    (2, None, None, "{=1+1}"),
    (3, Decimal("0.001"), datetime.date(2021, 5, 11), "=1+1"),
]


@pytest.mark.parametrize("ending", ["parquet", "sav", "dta", "xlsx", "csv"])
def test_values_survive_the_round_trip(con, tmp_path, ending):
    load(con, "t", AWKWARD, AWKWARD_ROWS)
    path = str(tmp_path / f"t.{ending}")
    con.execute("CALL canceis_export(?); CALL canceis_load('back', ?, unit := 'id')".replace("?", f"'{path}'"))
    back = rows(con, "SELECT id::BIGINT, amount::DECIMAL(12, 3), born, name FROM response.back")
    assert back == [*AWKWARD_ROWS[:2], (*AWKWARD_ROWS[2][:3], "'=1+1" if ending == "csv" else "=1+1")]
    if ending == "xlsx":
        assert b"<f" not in zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")
    with refused(con, "is there already"):
        con.execute("CALL canceis_export(?, tables := ['t'])", [path])
    con.execute("CALL canceis_export(?, tables := ['t'], mode := 'replace')", [path])


def test_a_folder_gets_the_tables_flags_and_audit(families, tmp_path):
    families.execute(DEMOGRAPHICS.format(""))
    families.execute("CALL canceis_export(?, format := 'sav')", [str(tmp_path)])
    assert {"persons.sav", "households.sav", "persons_flags.csv", "audit_changes.csv", "audit_actions.csv"} <= {
        path.name for path in tmp_path.iterdir()
    }
    assert pyreadstat.read_sav(tmp_path / "persons.sav")[1].variable_value_labels["sex"] == {1: "male", 2: "female"}


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_labels_become_codes_and_kinds_of_missing_stay_apart(con, tmp_path, kind):
    refused_code, unknown_code = (8, 9) if kind == "sav" else "ab"
    frame = pd.DataFrame({"id": [1, 2, 3, 4], "sex": [1, 2, refused_code, unknown_code], "age": [5, 90, 30, 40]})
    labels = {"sex": {1: "Male", 2: "Female", refused_code: "Refused"}, "age": {90: "90 and over"}}
    missing = {"missing_ranges" if kind == "sav" else "missing_user_values": {"sex": [refused_code, unknown_code]}}
    getattr(pyreadstat, f"write_{kind}")(frame, tmp_path / f"in.{kind}", variable_value_labels=labels, **missing)
    con.execute("CALL canceis_load('t', ?, unit := 'id')", [str(tmp_path / f"in.{kind}")])
    con.execute("CALL canceis_rule('r', 'sex = female AND age > 80')")
    assert value(con, "SELECT count(DISTINCT sex) FROM response.t") == 4
    assert record(con, "CALL canceis_check('c')")["failed"] == 3
    assert record(con, "CALL canceis_variable('sex')")["missing"] == 2
    con.execute("CALL canceis_export(?)", [str(tmp_path / f"out.{kind}")])
    back, meta = getattr(pyreadstat, f"read_{kind}")(tmp_path / f"out.{kind}", user_missing=True)
    assert (list(back.sex), meta.variable_value_labels) == (list(frame.sex), labels)
    codes = {"male": "1", "female": "2", "refused": "8" if kind == "sav" else ".a"}
    assert rows(con, "CALL canceis_variable('sex', codes := ?)", codes) == [("t", "sex", 3, 1, 0, 0)]


def write_sheet(path, cells):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("other").write(0, 0, "nothing")
        sheet = book.add_worksheet("ours")
        for number, row in enumerate(cells):
            sheet.write_row(number, 0, row)
    return str(path)


def test_a_sheet_with_a_title_a_gap_and_a_stray_word(con, tmp_path):
    path = write_sheet(
        tmp_path / "t.xlsx",
        [[], ["Census"], [], ["ID", "x", "y"], ["007", 1, 1e-12], [], ["008", "ten", 2], ["009", 3, None]],
    )
    assert record(con, "CALL canceis_load('t', ?, unit := 'id', sheet := 'ours')", path)["unparsed"] == 1
    assert rows(con, "FROM response.t") == [("007", 1, 1e-12), ("008", None, 2), ("009", 3, None)]
    with refused(con, "unknown sheet 'our'"):
        con.execute("CALL canceis_load('t', ?, unit := 'id', sheet := 'our')", [path])


def test_fixed_width_text(con, tmp_path):
    (tmp_path / "t.dat").write_bytes('00105Zoé"\r\n002  Al\r\n'.encode("cp1252"))
    con.execute("""CREATE TABLE layout AS FROM (VALUES ('id', 1, 3, NULL), ('age', 4, 2, 'INT'), ('name', 6, 9, NULL))
        AS t(variable, start, width, type)""")
    con.execute(
        "CALL canceis_load('t', ?, unit := 'id', layout := 'layout', encoding := 'cp1252')", [str(tmp_path / "t.dat")]
    )
    assert rows(con, "FROM response.t") == [("001", 5, 'Zoé"'), ("002", None, "Al")]


def test_a_layout_may_spell_whole_numbers_in_any_way(con, tmp_path):
    (tmp_path / "t.dat").write_text("145\n")
    (tmp_path / "l.csv").write_text("variable,start,width\nid,1e0,1.0\nage,2,2e0\n")
    con.execute(f"CALL canceis_load('t', '{tmp_path}/t.dat', 'id', layout := '{tmp_path}/l.csv')")
    assert rows(con, "FROM response.t") == [(1, 45)]


def test_the_log_shows_no_cell_of_a_file(con, tmp_path, caplog):
    (tmp_path / "t.csv").write_text("id,pay\na,70001\nb,70002\nTotal,140003\n")
    with caplog.at_level("DEBUG", "canceis_db"):
        con.execute(f"CALL canceis_load('t', '{tmp_path}/t.csv', 'id')")
    assert rows(con, "SELECT count(*) FROM response.t") == [(2,)]
    assert "140003" not in caplog.text


@pytest.mark.parametrize(
    ("data", "settling", "loaded"),
    [
        (b"id,x\n1,Zo\xe9\n", "encoding := 'cp1252'", [(1, "Zoé")]),
        (b"1,5\n2,6\n", "columns := ['id', 'x']", [(1, 5), (2, 6)]),
        (b"id;x\n1;1.234\n2;7\n", "decimal := ','", [(1, 1234), (2, 7)]),
        (b'id,x\n1,"1,234"\n2,7\n', "decimal := '.'", [(1, 1234), (2, 7)]),
        (b"id,x\n1,NA\n2,CA\n", "missing := []", [(1, "NA"), (2, "CA")]),
        (b"id,x\n1,NA\n2,CA\n", "missing := ['NA']", [(1, None), (2, "CA")]),
    ],
)
def test_an_ambiguous_csv_names_the_argument_that_settles_it(con, tmp_path, data, settling, loaded):
    (tmp_path / "t.csv").write_bytes(data)
    with refused(con, settling.split("=")[0]):
        con.execute("CALL canceis_load('t', ?, unit := 'id')", [str(tmp_path / "t.csv")])
    con.execute(f"CALL canceis_load('t', ?, unit := 'id', {settling})", [str(tmp_path / "t.csv")])
    assert rows(con, "FROM response.t") == loaded


def test_mixed_line_ends_and_a_missing_word_that_the_numbers_show(con, tmp_path):
    (tmp_path / "t.csv").write_bytes(b"id,x,k\r\n1,NA,a\n   \n2,5,NA\r\n")
    con.execute("CALL canceis_load('t', ?, unit := 'id')", [str(tmp_path / "t.csv")])
    assert rows(con, "FROM response.t") == [(1, None, "a"), (2, 5, None)]


def test_edits_and_the_dictionary_come_from_spreadsheets(families, tmp_path):
    (tmp_path / "d.csv").write_text(
        "Variable;Code;Label;Missing;Class;Min;Max\nrelationship;0;head;;couple\n".replace("couple\n", "couple;;\n")
        + ";1;spouse;;couple;;\n;2;child;;;;\n;99;not stated;yes;;;\nage;;;999;;0;60\n"
    )
    assert rows(families, "CALL canceis_dictionary(?)", str(tmp_path / "d.csv")) == [
        ("persons", "relationship", 17, 0, 0, 0),
        ("persons", "age", 15, 1, 1, 0),
    ]
    table = [
        ["Couples", "", ""],
        ["", "young", "old"],
        ["relationship = Class(couple)", "T", "T"],
        ["age IN (28, 29)", "T", ""],
        ["age > 50", "", "y"],
    ]
    pd.DataFrame(table).to_csv(tmp_path / "r.csv", header=False, index=False, encoding="utf-16")
    for source in (f"'{tmp_path / 'r.csv'}'", f"'{write_sheet(tmp_path / 'r.xlsx', table)}', sheet := 'ours'"):
        families.execute(f"CALL canceis_dlt('r', {source}); CALL canceis_check('c', edits := ['r'])")
        assert rows(families, "SELECT DISTINCT unit, rule FROM audit.failures WHERE edit = 'r' ORDER BY ALL") == [
            ("6", "young"),
            ("7", "old"),
        ]


@pytest.mark.parametrize(
    ("module", "target", "extra"),
    [
        ("pyreadstat", "t.sav", "statistical"),
        ("xlsxwriter", "t.xlsx", "excel"),
        ("adbc_driver_sqlite.dbapi", "sqlite:///t.db", "databases"),
    ],
)
def test_a_missing_dependency_names_its_extra(con, tmp_path, monkeypatch, module, target, extra):
    load(con, "t", "id INT, x INT", [(1, 1)])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with refused(con, f"extra '{extra}'"):
        con.execute("CALL canceis_export(?)", [target])


@needs_shared
def test_the_acs_example_gives_the_same_imputations_from_every_format(tmp_path, postgres_if_installed):
    servers = [postgres_if_installed] if postgres_if_installed else []
    script = (SHARED / "examples/acs.sql").read_text()
    rest = script[script.index("CALL canceis_variable") :]
    frame = pd.read_csv(SHARED / "data/acs/persons.csv").iloc[::-1, :6]
    pyreadstat.write_xport(frame, tmp_path / "p.xpt")
    frame.to_parquet(tmp_path / "p.parquet")
    (tmp_path / "p.dat").write_text(
        "".join("".join("{:>15}".format("" if x != x else int(x)) for x in row) + "\n" for row in frame.to_numpy())
    )
    pd.DataFrame({"variable": frame.columns, "start": range(1, 90, 15), "width": 15}).to_csv(
        tmp_path / "layout.csv", index=False
    )
    sources = [f"'{SHARED}/data/acs/persons.csv'", f"'{tmp_path}/p.dat', layout := '{tmp_path}/layout.csv'"]
    sources += [f"'{tmp_path}/p.{ending}'" for ending in ("parquet", "xpt", "sav", "dta", "xlsx")]
    sources.append(f"'sqlite:///{tmp_path}/p.db', query := 'SELECT * FROM persons'")
    with duckdb.connect(tmp_path / "other.duckdb") as other:
        other.from_df(frame).create("persons")
    sources.append("'other.persons'")
    sources += [f"'{url}', query := 'SELECT * FROM acs_persons'" for url in servers]
    results = []
    for source in sources:
        with connect() as con:
            con.execute(f"ATTACH '{tmp_path}/other.duckdb' (READ_ONLY)")
            con.execute(f"CALL canceis_load('persons', {source}, unit := 'household', member := 'person')")
            for target in (
                []
                if results
                else [*(f"{tmp_path}/p.{e}" for e in ("sav", "dta", "xlsx")), f"sqlite:///{tmp_path}/p.db"]
            ):
                con.execute("CALL canceis_export(?, audit := false)", [target])
            for url in [] if results else servers:
                con.execute("CALL canceis_export(?, prefix := 'acs_', audit := false)", [url])
            con.execute(rest).fetchall()
            results.append(
                column(con, "SELECT [unit, member, variable, new_value, donor] FROM audit.changes ORDER BY ALL")
            )
    assert len(results[0]) > 1000
    assert [result == results[0] for result in results] == [True] * len(sources)


def test_doubtful_text_is_loaded_as_written_with_a_notice(con, tmp_path, capsys):
    (tmp_path / "t.csv").write_text("id,area\n1,north\n2,North\n-,south\n")
    con.execute("CALL canceis_load('t', ?, unit := 'id')", [str(tmp_path / "t.csv")])
    assert rows(con, "FROM response.t") == [("1", "north"), ("2", "North"), ("-", "south")]
    assert [line[:24] for line in capsys.readouterr().err.splitlines()] == [
        "The key id is whole numb",
        "area has values that dif",
    ]


LATE_ROWS = [
    "7,1,2.5,2020-01-01,a",
    "7,01,2,,a",
    "7,1.5,2,,a",
    "7,x,2,,a",
    "7,1,NA,,",
    "7,1,2,2020-13-01,A",
    ",,,,",
    "07,1,1e3,,a",
    "7,1,2,, a ",
]


@pytest.mark.parametrize("late", LATE_ROWS)
def test_a_large_csv_is_typed_as_a_small_one_whatever_its_last_row(con, tmp_path, monkeypatch, capsys, late):
    early = "".join(f"{n},{n % 3},{n}.5,2021-05-11,a\n" for n in range(10, 40))
    (tmp_path / "t.csv").write_text(f"id,n,x,day,word\n{early}{late}\n")
    monkeypatch.setattr(clean_csv, "_SAMPLE_ROWS", 20)
    found = []
    for large in (10**9, 0):
        monkeypatch.setattr(csv, "LARGE_BYTES", large)
        con.execute("CALL canceis_load('t', ?, 'id')", [str(tmp_path / "t.csv")])
        found.append((snapshot(con), rows(con, "DESCRIBE response.t"), capsys.readouterr().err))
    assert found[0] == found[1]
