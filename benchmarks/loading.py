"""Loading: python benchmarks/loading.py [POSTGRESQL_URL]

With the URL of a server of your own, it also streams ten million generated rows from it. It stores nothing there.
"""

import resource
import sys
import tempfile
from pathlib import Path

import canceis_db
import decks
from speed import seconds

ROWS = """SELECT i / 3 AS household, i % 3 AS person, i % 90 AS age, i % 2 AS sex, 'region ' || i % 20 AS region
    FROM generate_series(1, 10000000) AS rows(i)"""
KEYS = "unit := 'household', member := 'person'"

with tempfile.TemporaryDirectory() as folder, canceis_db.connect(Path(folder, "census.duckdb")) as connection:
    for url in sys.argv[1:]:
        connection.execute("SET memory_limit = '600MB'")
        decks.quietly(connection, f"CALL canceis_load('streamed', '{url}', {KEYS}, query := $${ROWS}$$)")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"10,000,000 rows from PostgreSQL, with memory_limit at 600 MB: {peak:,.0f} MB at the peak")
        connection.execute("RESET memory_limit")
    path = Path(folder, "persons.csv")
    decks.quietly(connection, f"COPY (FROM canceis_census_persons(1000000)) TO '{path}'")
    theirs = seconds(connection, f"CREATE TABLE copied AS FROM '{path}'", "DROP TABLE copied")
    ours = seconds(connection, f"CALL canceis_load('persons', '{path}', 'dwelling', 'person')", "SET VARIABLE done = 1")
    print(f"A clean CSV of 1,000,000 households: {ours:.2f} s, {ours / theirs:.1f} times CREATE TABLE AS")
