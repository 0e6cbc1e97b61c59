"""Past a limit, the answer comes under a cap on memory and time."""

import subprocess
import sys

import duckdb
import pyarrow as pa
import pytest

from canceis_db.engine.database import Database
from canceis_db.engine.sql import sql

pytest.importorskip("resource", reason="this needs POSIX limits")

# Processor seconds, with room to compile the kernels. A run without the limits would take days.
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (150, 150))
resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
import canceis_db, duckdb

con = canceis_db.connect()
con.execute("SET threads = 2")
for line in sys.stdin:
    try:
        print(con.execute(line).fetchall())
    except duckdb.Error as error:
        print(repr(str(error)))
"""
LOAD = """CALL canceis_load('t', 'SELECT range // 3 id, range % 3 n, range % 25 x FROM range(300) \
UNION ALL SELECT -1, range, NULL FROM range(60) UNION ALL SELECT -2, range, 24 FROM range(50000) \
UNION ALL VALUES (-3, 1, NULL), (-3, 2, 1), (-3, 3, 2)', 'id', 'n')"""
OUTCOMES = "SELECT unit, status, reason FROM audit.units WHERE unit LIKE '-%' ORDER BY unit"


def test_what_is_past_a_limit_is_refused_or_left_unresolved_and_the_rest_is_imputed():
    lines = {
        LOAD: "",
        f"CALL canceis_rule('deep', '{'(' * 5000}x > 1{')' * 5000}')": "30 deep",
        f"CALL canceis_rule('deep', '{'NOT ' * 5000}x > 1')": "nested",
        f"CALL canceis_rule('wide', '{' AND '.join(f'(x = {n} OR x > {n})' for n in range(60))}')": "2,000 rules",
        f"CALL canceis_rule('many', '{' + '.join(f'x(p{n})' for n in range(1, 9))} > 1')": "5 variable positions",
        # Sixty members cannot all differ with 25 values, and no search can show that soon.
        "CALL canceis_rule('differ', 'x(p1) = x(p2)')": "",
        f"CALL canceis_check('s'); {OUTCOMES}": "('-2', 'unresolved', 'it has too many members",
        f"CALL canceis_nim('s', ['x']); {OUTCOMES}": "('-1', 'unresolved', 'the search reached its limit",
        f"{OUTCOMES} OFFSET 1": "it has over 1,732 members, the most that these edits allow",
        f"{OUTCOMES} OFFSET 2": "('-3', 'imputed'",
        f"CALL canceis_em('s', ['x']); {OUTCOMES} OFFSET 1": "it has over 1,732 members",
        "SELECT unit FROM diagnostics.unresolved ORDER BY unit": "[('-1',), ('-2',)]",
        f"CALL canceis_deduce('s', ['x']); {OUTCOMES}": "('-2', 'failed'",
        # Just inside the limits: these compare each rule with every other, unless they take care.
        f"CALL canceis_rule('differ', '{' OR '.join(f'x(1) = {n}' for n in range(100, 2000))}')": "",
        "CALL canceis_check('s'); SELECT count(*) FROM audit.warnings WHERE contains(message, 'cover')": "[(0,)]",
    }
    done = subprocess.run([sys.executable, "-c", CAPPED], input="\n".join(lines), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for due, answer in zip(lines.values(), done.stdout.splitlines(), strict=True):
        assert due in answer


def test_a_batch_that_was_lent_is_free_before_the_transaction_ends():
    with duckdb.connect() as connection:
        db, before = Database(connection.begin()), pa.total_allocated_bytes()
        with db.lent("_lent", {"x": pa.array(range(300_000))}, batch=True):
            for _ in range(2):
                assert db.value(sql("SELECT count(*) FROM _lent AS a JOIN _lent AS b USING (x)")) == 300_000
        assert pa.total_allocated_bytes() - before < 100_000


def test_so_is_what_a_kernel_held():
    with duckdb.connect() as connection:
        db, before = Database(connection.begin()), pa.total_allocated_bytes()
        with db.kernel(pa.chunked_array([range(300_000)]).take, "BIGINT") as udf:
            assert db.value(sql("SELECT sum({udf}(range)) FROM range(5)", udf=udf)) == 10
        assert pa.total_allocated_bytes() - before < 100_000
