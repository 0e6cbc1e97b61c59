"""Makes what a release is held to, in fixtures/: python tests/releases.py

Run it only for a new format, or to pin what was added. It never replaces the database of an earlier format.
"""

import gzip
import hashlib
import json
import tempfile
from pathlib import Path

import canceis_db
from canceis_db.engine.procedure import PROCEDURES
from canceis_db.store.schema import FORMAT_VERSION
from helpers import FIXTURES, rows


def interface(con):
    """Of a database with no table loaded."""
    columns = """SELECT table_schema || '.' || table_name,
        list(column_name || ' ' || data_type ORDER BY ordinal_position)
        FROM information_schema.columns WHERE table_catalog = current_database() GROUP BY ALL ORDER BY ALL"""
    macros = """SELECT function_name, parameters FROM duckdb_functions()
        WHERE regexp_matches(function_name, '^(dwell_|canceis_census_(dwellings|persons))') ORDER BY ALL"""
    found = dict(rows(con, columns)) | dict(rows(con, macros))
    for name, procedure in sorted(PROCEDURES.items()):
        found[name] = [written for written, *_ in procedure.arguments()]
        found[f"{name} returns"] = [f"{column} {kind}" for column, kind in procedure.returns.items()]
    return found


def contents(con, columns):
    """A digest of each table or view, over the columns given for it."""

    def digest(relation, names):
        listed = ", ".join(f'"{name}"::VARCHAR' for name in names)
        return hashlib.sha256(repr(rows(con, f"SELECT {listed} FROM {relation} ORDER BY ALL")).encode()).hexdigest()[
            :16
        ]

    return {relation: {"columns": names, "digest": digest(relation, names)} for relation, names in columns.items()}


def write(name, data):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items())
    (FIXTURES / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    import chain

    write("interface.json", interface(canceis_db.connect()))
    if not (packed := FIXTURES / f"format_{FORMAT_VERSION}.duckdb.gz").exists():
        with tempfile.TemporaryDirectory() as folder:
            with canceis_db.connect(file := Path(folder, "census.duckdb")) as con:
                steps = [call for method, call in chain.STEPS.items() if method != "truth_deck"]
                steps[-2] = steps[-2].replace("])", "], detail := true)")
                scored = "CALL canceis_evaluate('persons', 'FROM canceis_census_persons(150, truth := true)')"
                con.execute(";".join([*chain.LOAD.values(), chain.DEFINE, *steps, scored])).fetchall()
                listed = """SELECT table_schema || '.' || table_name, list(column_name ORDER BY ordinal_position)
                    FROM information_schema.columns WHERE table_catalog = 'census' GROUP BY ALL ORDER BY ALL"""
                columns = dict(rows(con, listed))
                del columns["spec.canceis_format"]
                write(f"format_{FORMAT_VERSION}.json", contents(con, columns))
            packed.write_bytes(gzip.compress(file.read_bytes(), mtime=0))
