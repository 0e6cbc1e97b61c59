"""canceis_load."""

import datetime

import pytest

from helpers import FIXTURES, column, failures, load, record, refused, rows, snapshot

PERSONS = (FIXTURES / "persons.csv").read_text()


def load_text(con, path, text, encoding="utf-8", keys="unit := 'id'"):
    path.write_bytes(text.encode(encoding))
    return record(con, f"CALL canceis_load('t', ?, {keys})", str(path))


def test_every_kind_of_source_gives_the_same_table(con, tmp_path):
    con.read_csv(str(FIXTURES / "persons.csv")).create("my persons")
    con.execute('CREATE SCHEMA s; CREATE VIEW s.v AS FROM "my persons"; SET VARIABLE least = 0')
    con.sql("FROM s.v").to_parquet(str(tmp_path / "p.parquet"))
    for part in (0, 1):
        con.sql(f"FROM s.v WHERE household % 2 = {part}").to_csv(str(tmp_path / f"{part}.csv.gz"))
    query = "SELECT * FROM s.v WHERE household > getvariable('least'); -- all"
    for source in [
        FIXTURES / "persons.csv",
        tmp_path / "p.parquet",
        tmp_path / "*.csv.gz",
        "my persons",
        "s.v",
        query,
        "response.t",
    ]:
        summary = rows(con, "CALL canceis_load('t', ?, unit := 'HOUSEHOLD', member := ['person'])", str(source))
        assert summary == [("t", 17, 7, 0, 0)]
        assert rows(con, "FROM processing.t ORDER BY ALL") == rows(con, "FROM s.v ORDER BY ALL")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PERSONS, "utf-8-sig"),
        (PERSONS.replace(",", "\t"), "utf-16"),
        (PERSONS.replace(",", " ; ").replace("\n", "\r\n"), "utf-8"),
        ("Census test\n\n" + PERSONS.replace("\n3,", "\n,,,,,\n\n3,"), "utf-8"),
        (PERSONS.replace(",,", ",NA,").replace(",40,", ",40.0,"), "utf-8"),
    ],
)
def test_csv_as_people_save_it(con, tmp_path, text, encoding):
    load_text(con, tmp_path / "t.csv", text, encoding, "unit := 'household', member := 'person'")
    assert rows(con, "FROM response.t") == con.read_csv(str(FIXTURES / "persons.csv")).fetchall()


def test_types_come_from_all_rows_and_identifiers_keep_their_digits(con, tmp_path):
    text = "id;long;amount;born;code\n007;12345678901234567890123;1,5;2020-01-31;NA\n8;1;2;;CA\n"
    load_text(con, tmp_path / "t.csv", text, keys="unit := 'id', missing := []")
    assert rows(con, "FROM response.t")[0] == ("007", "12345678901234567890123", 1.5, datetime.date(2020, 1, 31), "NA")


def test_a_stray_word_is_an_invalid_cell(con, tmp_path):
    text = "id,age\n" + "".join(f"{id},{id % 90}\n" for id in range(30000)) + "30000,ten\n30001,\n"
    assert load_text(con, tmp_path / "t.csv", text)["unparsed"] == 1
    assert rows(con, "SELECT unit, variable, value, row_number FROM audit.unparsed") == [("30000", "age", "ten", 30001)]
    con.execute("CALL canceis_nim('n', ['age'])")
    assert failures(con, "n") == [("30000", "invalid", "age", []), ("30001", "missing", "age", [])]
    assert column(con, "SELECT reason FROM audit.changes ORDER BY unit") == ["invalid", "missing"]


@pytest.mark.parametrize(
    ("text", "encoding", "message"),
    [
        ("id,x\n1,2\n2,3,4\n", "utf-8", "line 3"),
        ("id,x\n1,é\n", "cp1252", "not UTF-8"),
        ('id,x\n1,"1,234"\n2,5\n', "utf-8", "'1,234'"),
        ("id,x,X\n1,2,3\n", "utf-8", "more than one column"),
        ("idd,x\n1,2\n", "utf-8", "Did you mean 'idd'?"),
        ("id,x\n1,2\n,3\n", "utf-8", "NULL in 1 row of 't', such as row 2"),
        ("id,x\n1,2\n1,3\n", "utf-8", "1 repeated key (id), such as 1"),
        ("", "utf-8", "empty"),
    ],
)
def test_a_bad_file_is_refused_and_the_earlier_load_stays(con, tmp_path, text, encoding, message):
    load(con, "t", "id INT, x INT", [(1, 1), (2, None)])
    con.execute("CALL canceis_nim('n', ['x'])")
    with refused(con, message):
        load_text(con, tmp_path / "t.csv", text, encoding)


def test_repeats_are_kept_aside_on_request(con, tmp_path):
    load_text(con, tmp_path / "t.csv", "id,x\n2,5\n1,9\n2,3\n", keys="unit := 'id', on_duplicate := 'first'")
    assert rows(con, "FROM response.t") == [(2, 5), (1, 9), (2, 3)]
    assert rows(con, "FROM processing.t ORDER BY id") == [(1, 9), (2, 5)]
    assert rows(con, "SELECT unit, row_number, record ->> 'x' FROM audit.duplicates") == [("2", 3, "3")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("'nowhere.csv', unit := 'id'", "no file matches"),
        ("'scratch', unit := 'id'", "sees no temporary table"),
        ("'SELECT 1 AS id'", "unit is required"),
        ("getvariable('unset'), unit := 'id'", "set that variable first"),
        ("'SELECT 1 AS id; SELECT 2', unit := 'id'", "exactly one SELECT"),
        ("'SELECT 1 AS id', unit := 'id', on_duplicate := 'last'", "one of 'error', 'first'"),
    ],
)
def test_a_bad_source_is_refused(con, arguments, message):
    con.execute("CREATE TEMP TABLE scratch AS SELECT 1 AS id")
    with refused(con, message):
        con.execute(f"CALL canceis_load('t', {arguments})")


def test_keys_typed_differently_meet_and_text_members_rank_as_numbers(con):
    load(con, "u", "id DOUBLE, x INT", [(1.0, 7)])
    load(con, "m", "id VARCHAR, n VARCHAR, y INT", [("1", "10", 7), ("1", "9", 0)], member="n")
    con.execute("CALL canceis_rule('r', 'x = y'); CALL canceis_check('c')")
    assert failures(con, "c") == [("1", "r", "1", [2])]


@pytest.mark.parametrize(
    ("text", "loaded"),
    [("id,a,b\n1,3,\n", [(1, 3, None)]), ("id,a\n", []), ("id,a\n1.1,3\n1.10,4\n", [("1.1", 3), ("1.10", 4)])],
)
def test_empty_columns_and_keys_with_a_point(con, tmp_path, text, loaded):
    load_text(con, tmp_path / "t.csv", text)
    assert rows(con, "FROM response.t") == loaded


def test_keys_that_would_part_a_unit_are_refused(con, tmp_path):
    with refused(con, "NULL in 1 row"):
        load_text(con, tmp_path / "t.csv", "id,a\n1,3\nNA,4\n")
    load(con, "u", "id INT, x INT", [(1, 7)])
    with refused(con, "text such as '01' in 't' and a number in 'u'"):
        load_text(con, tmp_path / "t.csv", "id,a\n01,3\n")


def test_text_sees_the_callers_time_zone_and_never_a_null_variable(con):
    con.execute("SET TimeZone = 'Asia/Tokyo'; SET VARIABLE nothing = NULL")
    con.execute("CALL canceis_load('t', $$SELECT hour(TIMESTAMPTZ '2020-01-01 00:00:00+00') AS id$$, unit := 'id')")
    assert rows(con, "FROM response.t") == [(9,)]
    with refused(con, "'nothing' is NULL"):
        con.execute("CALL canceis_load('t', $$SELECT 1 AS id, getvariable('nothing')$$, unit := 'id')")


def test_a_file_with_no_key_gets_its_rows_numbered(con, tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n5,a\nNA,b\noops,c\n7,d\n8,e\n")
    con.execute("CALL canceis_load('t', ?, unit := 'row_number')", [str(tmp_path / "t.csv")])
    assert rows(con, "SELECT row_number, x FROM response.t LIMIT 3") == [(1, 5), (2, None), (3, None)]
    assert rows(con, "SELECT unit, value FROM audit.unparsed") == [("3", "oops")]


def test_unloading_leaves_nothing_of_a_table(con):
    empty = snapshot(con)
    load(con, "t", "id INT, x INT", [(1, 1), (2, None)])
    con.execute("CALL canceis_rule('r', 'x > 5'); CALL canceis_nim('n', ['x']); CALL canceis_unload('T')")
    assert (snapshot(con), rows(con, "FROM diagnostics.distributions")) == (empty, [])


def test_a_collation_stays_behind_so_that_sql_and_the_kernels_agree(con, capfd):
    source = "SELECT range AS id, ['y', 'Y'][1 + range % 2] COLLATE NOCASE AS k FROM range(4)"
    con.execute("CALL canceis_load('t', ?, 'id')", [source])
    assert "without its collation" in capfd.readouterr().err
    assert rows(con, "SELECT id FROM processing.t WHERE k = 'Y' ORDER BY id") == [(1,), (3,)]
