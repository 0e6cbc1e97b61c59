"""What the speed benchmarks run: each gives a connection and the call to time."""

import json
import random
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import canceis_db
import decks
from canceis_db.engine.sql import source

DEMO = source("examples/demo")
NIM = "CALL canceis_nim('demographics', impute := ['relationship', 'age', 'sex', 'marital'], group_by := ['region']);"
PERSONS = "SELECT * EXCLUDE (mother_line, children_born) FROM canceis_census_persons"
UNGROUPED = NIM.replace(", group_by := ['region']", "")
OTHER_STEPS = {
    "guided NIM": decks.with_arguments(NIM, "guide := true"),
    "check": "CALL canceis_check('check')",
    "deduction": "CALL canceis_deduce('deduce', ['marital', 'hours'])",
    "outliers": "CALL canceis_outliers('outliers', ['hours'])",
    "derivation": "CALL canceis_derive('derive', 'persons.adult', 'age >= 18')",
    "update": "CALL canceis_update('update', 'UPDATE processing.persons SET age = 100 WHERE age > 100')",
    "truth deck": "CALL canceis_truth_deck('deck', ['age'])",
}


def generated(dwellings, damage="", database=":memory:", cluster=None):
    """The demo's census and edits, with every dwelling responding, and its NIM step."""
    script = DEMO[DEMO.index("CALL canceis_variable") : DEMO.index("-- 3.")]
    connection = canceis_db.connect(database, cluster=cluster)
    decks.quietly(
        connection,
        f"""CALL canceis_load('dwellings', 'FROM canceis_census_dwellings({dwellings})', 'dwelling');
        CALL canceis_load('persons', '{PERSONS}({dwellings}{damage})', 'dwelling', 'person');
        {script}""",
    )
    return connection, NIM


def real(households, database=":memory:"):
    """The ACS deck over and over, in 36 regions. Adults' ages are jittered, and about 8% of the households fail."""
    script, folder = decks.example("acs"), decks.SHARED / "data/acs"
    connection = canceis_db.connect(database)
    connection.execute(
        f"""CREATE TEMP VIEW deck AS SELECT *, dense_rank() OVER (ORDER BY household) - 1 AS place
        FROM (SELECT *, true AS damaged FROM '{folder}/persons.csv' UNION ALL BY NAME
            SELECT *, false AS damaged FROM '{folder}/persons_truth.csv');
        CREATE TABLE copies AS
        SELECT id AS household, id * 36 // {households} AS region, deck.* EXCLUDE (household, place, damaged)
            REPLACE (if(age BETWEEN 30 AND 100, age + CAST(hash(id, person) % 3 AS INTEGER) - 1, age) AS age)
        FROM range({households}) AS ids(id)
        JOIN deck ON place = id % (SELECT max(place) + 1 FROM deck) AND damaged = (hash(id) % 100 < 33)
        ORDER BY id, person"""
    )
    rules = script[script.index("CALL canceis_variable") : script.index("CALL canceis_nim")]
    decks.quietly(
        connection, f"CALL canceis_load('persons', 'copies', 'household', 'person'); DROP TABLE copies; {rules}"
    )
    return connection, NIM


def linked(dwellings):
    """Each person may name a mother, and a code list says which relationships go with which marital status."""
    connection = canceis_db.connect()
    decks.quietly(
        connection,
        f"""CALL canceis_load('persons', 'FROM canceis_census_persons({dwellings})', 'dwelling', 'person');
        CREATE TABLE barred AS FROM (VALUES ('spouse', 'widowed'), ('spouse', 'divorced')) AS t(kin, status);
        CALL canceis_variable('age', min := 0, max := 115, scale := 20);
        CALL canceis_variable('mother_line', pointer := true, codes := [98, 99]);
        CALL canceis_rule('mother', 'age(mother_line) - age < 12');
        CALL canceis_rule('listed', '(relationship, marital) IN (SELECT kin, status FROM barred)');""",
    )
    return connection, "CALL canceis_nim('links', ['age', 'marital', 'relationship', 'mother_line']);"


@contextmanager
def dask(folder):
    """A scheduler and one worker on loopback: its address, and what gives the bytes sent to it and taken back."""
    import distributed
    from distributed.comm import tcp

    file, moved, write, read = Path(folder, "scheduler.json"), [0, 0], tcp.to_frames, tcp.from_frames
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]

    async def writing(*arguments, **keywords):
        frames = await write(*arguments, **keywords)
        moved[0] += sum(memoryview(frame).nbytes for frame in frames)
        return frames

    async def reading(frames, **keywords):
        moved[1] += sum(memoryview(frame).nbytes for frame in frames)
        return await read(frames, **keywords)

    tcp.to_frames, tcp.from_frames = writing, reading
    programs = {"scheduler": ["--port", "0"], "worker": ["--nthreads", "1", "--no-nanny"]}
    commands = ([sys.executable, "-m", f"distributed.cli.dask_{own}", *more, *local] for own, more in programs.items())
    processes = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with distributed.Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(1)
        yield json.loads(file.read_text())["address"], lambda: list(moved)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def long_form(columns, folder):
    """The calls of a script, by title, on 20,000 records. A rule ties each pair of columns."""
    names = [f"v{number}" for number in range(columns)]
    cells = ", ".join(
        f"if(hash(range, '{v}') % 2000 = 0, NULL, hash(range // 50, '{v}') % 5)::INT AS {v}" for v in names
    )
    connection = canceis_db.connect()
    connection.execute(f"COPY (SELECT range AS id, {cells} FROM range(20000)) TO '{folder}/form.csv'")
    pairs = zip(names[::2], names[1::2], strict=True)
    return connection, {
        "load": f"CALL canceis_load('form', '{folder}/form.csv', 'id')",
        "describe": "".join(f"CALL canceis_variable('{v}', codes := [0, 1, 2, 3, 4, 9]);" for v in names),
        "rules": "".join(f"CALL canceis_rule('r{a}', '{a} = 9 AND {b} = 1');" for a, b in pairs),
        "check": "CALL canceis_check('check')",
        "NIM": f"CALL canceis_nim('nim', {names})",
        "verify": "CALL canceis_verify()",
        "report": f"CALL canceis_report('{folder}/report.html')",
        "export": f"CALL canceis_export('{folder}/out.csv', mode := 'replace')",
        "undo": "CALL canceis_undo('check')",
    }


def em(dwellings):
    """1% of the households are wholly blank."""
    connection, nim = generated(dwellings, ", blanks := 0.0075")
    blank = "relationship = NULL, age = NULL, sex = NULL, marital = NULL WHERE hash(dwelling) % 100 = 0"
    connection.execute("CALL canceis_update('blank', ?)", [f"UPDATE processing.persons SET {blank}"])
    return connection, decks.with_arguments(nim.replace("canceis_nim", "canceis_em"), decks.BANDS)


def loglinear(records, database=":memory:"):
    """A table of 5,000 cells, with 5% of the records partly classified."""
    connection = canceis_db.connect(database)
    blank = "IF(canceis_uniform(0, range, {0}) < 0.025, NULL, "
    blank += "(a + hash(range, {0}) % 3 + hash(range // 7, {0}) % {1}) % {1})::INT"
    given = ", ".join(f"(hash(range, '{name}') % 5)::INT AS {name}" for name in "abc")
    query = f"SELECT range AS id, {given}, {blank.format(1, 4)} AS i, {blank.format(2, 10)} AS j FROM range({records})"
    decks.quietly(connection, f"CALL canceis_load('t', $${query}$$, unit := 'id')")
    return connection, "CALL canceis_loglinear('smooth', impute := ['i', 'j'], given := ['a', 'b', 'c']);"


def wdi(dwellings, frame):
    subprocess.run([sys.executable, decks.SHARED / "peers/make_frame.py", str(dwellings), frame], check=True)
    connection = canceis_db.connect()
    connection.read_csv(str(frame)).create("frame")
    connection.execute("CALL canceis_load('d', 'SELECT *, IF(donor_id IS NULL, 3, 1) AS status FROM frame', 'id')")
    keys = "keep := ['super_id', 'ed_id'], match := ['super_id', 'dwell_size', 'dwell_type', 'ed_id']"
    return connection, f"CALL canceis_wdi('wdi', status := 'status', {keys});"


def pslm_times_ten(folder):
    """Ten copies of the deck, each with households and PSUs of its own; and the same as a CSV file."""
    (data := Path(folder, "pslm")).mkdir()
    copies = """SELECT * EXCLUDE (copy) REPLACE (household || '-' || copy AS household, psu || '-' || copy AS psu)
        FROM read_parquet($file), range(10) AS copies(copy) ORDER BY psu, household, person"""
    with canceis_db.connect() as connection:
        rows = connection.sql(copies, params={"file": str(decks.SHARED / "data/pslm/persons.parquet")})
        rows.to_parquet(str(data / "persons.parquet"))
        connection.read_parquet(str(data / "persons.parquet")).to_csv(str(data / "persons.csv"))
    return *decks.prepared("pslm", data=folder), data / "persons.csv"


def many_rules(pairs):
    """A table for the ACS deck that is 5,000 rules in a household of four: on pairs of members, or on fixed ones."""
    draw, rules = random.Random(0).randrange, []
    for _ in range(5000 // 12 + 1 if pairs else 5000):
        one, other = ("p1", "p2") if pairs else (draw(2, 5), 1)
        age = f"age(p1) - age(p2) > {draw(60, 90)}" if pairs else f"age({one}) = {draw(15, 95)}"
        rules.append(
            {
                f"relationship({one}) = {draw(3, 13)}",
                age,
                f"marital({other}) = {draw(1, 5)}",
                f"sex({one}) = {draw(1, 3)}",
            }
        )
    lines = sorted(set().union(*rules))
    return "\n".join(" | ".join([line, *("T" if line in rule else "" for rule in rules)]) for line in lines)


def popstan(lines, folder):
    """CSPro's example census, repeated with other villages; and its persons as CSV."""
    shared, data, csv = decks.SHARED / "data/popstan", folder / "census.dat", folder / "persons.csv"
    text = (shared / "census.dat").read_text(encoding="utf-8-sig").splitlines()
    cases = {ids: number for number, ids in enumerate(dict.fromkeys(line[1:19] for line in text))}
    # The six digits of the building and the housing unit tell its cases apart, and the village its copies.
    form = "".join(f"{line[:5]}###{line[8:12]}{cases[line[1:19]]:06}{line[18:]}\n" for line in text)
    with data.open("w", encoding="utf-8-sig") as file:
        file.writelines(form.replace("###", f"{copy + 1:03}") for copy in range(-(-lines // len(text))))
    with canceis_db.connect(folder / "made.duckdb") as connection:
        load = "CALL canceis_load('p', ?, dictionary := ?, record := 'PERSON', member := 'line')"
        decks.quietly(connection, load, [str(data), str(shared / "census.dcf")])
        connection.execute(f"COPY response.p TO '{csv}'")
        return data, csv, shared / "census.dcf", connection.sql("SELECT unit FROM spec.tables").fetchall()[0][0]
