"""The two promises: scripts keep working, and stored databases open whole."""

import gzip
import json

import pytest

import canceis_db
from canceis_db.store.schema import FORMAT_VERSION
from helpers import FIXTURES, record, rows, verified
from releases import contents, interface


def test_signatures_and_columns_are_as_pinned(con):
    pinned, now = json.loads((FIXTURES / "interface.json").read_text()), interface(con)
    assert {name: now.get(name, [])[: len(parts)] for name, parts in pinned.items()} == pinned, "a promise is broken"
    assert now == pinned, "pin what was added with: python tests/releases.py"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_database_of_each_format_opens_whole_and_can_be_worked_on(tmp_path, version):
    (tmp_path / "old.duckdb").write_bytes(gzip.decompress((FIXTURES / f"format_{version}.duckdb.gz").read_bytes()))
    stored = json.loads((FIXTURES / f"format_{version}.json").read_text())
    with canceis_db.connect(tmp_path / "old.duckdb") as con:
        assert contents(con, {relation: own["columns"] for relation, own in stored.items()}) == stored
        assert verified(con)
        assert record(con, "CALL canceis_uncertainty('again', ['age'], replicates := 2)")["se"] > 0
        assert record(con, "CALL canceis_nim('more', ['sex'])")["imputed"] > 0
        con.execute("CALL canceis_undo('check')")
        for table in ("dwellings", "persons"):
            assert rows(con, f"FROM processing.{table} ORDER BY ALL") == rows(
                con, f"FROM response.{table} ORDER BY ALL"
            )
