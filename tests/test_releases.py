"""The two promises: scripts keep working, and stored databases open whole."""

import gzip
import json

import pytest

import canceis_db
from canceis_db.store.schema import FORMAT_VERSION
from helpers import FIXTURES, load, record, rows, verified
from releases import contents, interface


def unpacked(folder, version):
    (folder / "old.duckdb").write_bytes(gzip.decompress((FIXTURES / f"format_{version}.duckdb.gz").read_bytes()))
    return folder / "old.duckdb"


def test_signatures_and_columns_are_as_pinned(con):
    pinned, now = json.loads((FIXTURES / "interface.json").read_text()), interface(con)
    assert {name: now.get(name, [])[: len(parts)] for name, parts in pinned.items()} == pinned, "a promise is broken"
    assert now == pinned, "pin what was added with: python tests/releases.py"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_database_of_each_format_opens_whole_and_can_be_worked_on(tmp_path, version):
    stored = json.loads((FIXTURES / f"format_{version}.json").read_text())
    with canceis_db.connect(unpacked(tmp_path, version)) as con:
        assert contents(con, {relation: own["columns"] for relation, own in stored.items()}) == stored
        assert verified(con)
        assert interface(con).items() >= interface(canceis_db.connect()).items()
        assert record(con, "CALL canceis_uncertainty('again', ['age'], replicates := 2)")["se"] > 0
        assert record(con, "CALL canceis_nim('more', ['sex'])")["imputed"] > 0
        con.execute("CALL canceis_undo('check')")
        for table in ("dwellings", "persons"):
            assert rows(con, f"FROM processing.{table} ORDER BY ALL") == rows(
                con, f"FROM response.{table} ORDER BY ALL"
            )


def test_an_older_file_that_is_read_only_answers_as_a_migrated_one_and_is_not_changed(tmp_path):
    file, answers = unpacked(tmp_path, 1), []
    before = file.read_bytes()
    for read_only in (True, False):
        assert file.read_bytes() == before
        with canceis_db.connect(file, read_only=read_only) as con:
            assert verified(con)
            ((unit,),) = rows(con, "SELECT min(unit) FROM audit.changes WHERE step = 'wdi'")
            exported = rows(con, "CALL canceis_export(?, mode := 'replace', format := 'sav')", str(tmp_path / "out"))
            answers.append((exported, rows(con, "CALL canceis_explain('wdi', ?)", unit)))
    assert answers[0] == answers[1]


def test_a_step_of_an_earlier_release_is_replayed_by_todays_method_which_is_said_only_if_it_differs(con):
    load(con, "t", "id INT, y INT", [(n, n if n % 4 else None) for n in range(99)])
    con.execute("CALL canceis_nim('n', ['y']); UPDATE audit.steps SET version = '0.1.0'")
    assert "today" not in record(con, "CALL canceis_uncertainty('u', ['y'], replicates := 2)")["note"]
    # Another seed stands in for another method.
    con.execute("""UPDATE audit.steps SET parameters = json_merge_patch(parameters, '{"seed": 1}') WHERE step = 'n'""")
    assert "today's method" in record(con, "CALL canceis_uncertainty('u', ['y'], replicates := 2)")["note"]
    assert "release 0.1.0" in record(con, "FROM audit.warnings WHERE step = 'u'")["message"]
