"""CSPro's dictionaries and data, in and out, and other fixed-width files with several kinds of line."""

import copy
import json
import os
import random
import sqlite3
from pathlib import Path

import duckdb
import pytest

from canceis_db.engine.errors import CanceisError
from canceis_db.formats.cspro.dcf import parse_dcf
from canceis_db.formats.cspro.value_sets import described, groups
from cspro_files import SKIPPED, VILLAGE, as_ini, dictionary, item, record, village, write_csdb
from helpers import SHARED, column, needs_shared, refused, rows, value

ALPHA = {"contentType": "alpha"}
PERSON = [
    item("LINE", 1),
    item("NAME", 5, **ALPHA),
    item("JOB", 3),
    item("GROUP", 1, subitem=True, subitemOffset=0),
    item("PAY", 5, decimals=2),
    item("SHARE", 5, decimals=1, decimalMark=True, zeroFill=False),
    item("CROP", 2, occurrences={"maximum": 2}, zeroFill=False),
]
HOME = [item("ROOMS", 2), item("KIND", 1, ("A", "Hut"), ("B", "Flat"), **ALPHA)]
FORM = dictionary(([item("ID", 2)], [record("PERSON", "1", PERSON, 4), record("HOME", "2", HOME, required=True)]))
LINES = [
    "1071Zoë  12301250 -1.5 112",
    "1072Al   456-0005  0.5 3",
    "20703A",
    "2 3 4B",
    "1 31a␤b",
]
LOADED = [
    (7, 1, "Zoë", 123, 1, 12.5, -1.5, 1, 12),
    (7, 2, "Al", 456, 4, -0.05, 0.5, 3, None),
    (3, 1, "a\nb", None, None, None, None, None, None),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(lines=LINES, tree=FORM, end="\n", encoding="utf-8"):
    text = tree if isinstance(tree, str) else json.dumps(tree, ensure_ascii=False, indent=1)
    Path("d.dcf").write_bytes(text.replace("\n", end).encode(encoding))
    Path("d.dat").write_bytes("".join(line + end for line in lines).encode(encoding))


def read(con, kind="PERSON", more=", member := 'line'", source="d.dat"):
    more = more if kind == "PERSON" else more.replace(", member := 'line'", "")
    con.execute(f"CALL canceis_load('{kind.lower()}', ?, dictionary := 'd.dcf', record := ?{more})", [source, kind])
    return rows(con, f"FROM response.{kind}")


def export(con, more=", dictionary := 'd.dcf'"):
    con.execute(f"CALL canceis_export('out.dat', mode := 'replace'{more})")
    return Path("out.dat").read_text(encoding="utf-8-sig").splitlines()


@pytest.mark.parametrize(
    ("form", "end", "encoding", "blanks"),
    [
        (dict, "\n", "utf-8", 0),
        (as_ini, "\r\n", "utf-8-sig", 40),
        (dict, "\r", "utf-16", 0),
        (as_ini, "\n", "cp1252", 0),
    ],
)
def test_every_kind_of_item_loads_and_goes_back_as_it_was(con, capfd, form, end, encoding, blanks):
    old = encoding == "cp1252"
    lines = [line.replace("␤", "-" if old else "␤").ljust(blanks) for line in LINES]
    put(lines, form(FORM), end, encoding)
    found = read(con, more=", member := 'line'" + ", encoding := 'cp1252'" * old)
    assert found == [(*row[:2], row[2].replace("\n", "-" if old else "\n"), *row[3:]) for row in LOADED]
    assert column(con, "DESCRIBE response.person")[-3:] == ["SHARE", "CROP_1", "CROP_2"]
    assert rows(con, "SELECT unit, member FROM spec.tables") == [(["ID"], ["LINE"])]
    assert capfd.readouterr().err == ""
    con.execute("CALL canceis_export('out.dat')")
    assert Path("out.dat").read_bytes() == Path("d.dat").read_bytes()
    assert "'HOME' were carried over" in capfd.readouterr().err


def description(*values, length=3, **more):
    tree = dictionary(([item("ID", 1)], [record("R", "1", [item("X", length, *values, **more)])]))
    one, other = (parse_dcf(text, "d").records[0].items[0] for text in (json.dumps(tree), as_ini(tree)))
    found = list(described(one, False))
    assert found == list(described(other, False))
    roles = {role: [row["value"] for row in found if row["role"] == role] for role in ("code", "min", "max", "missing")}
    assert len({row["label"].lower() for row in found if row["role"] == "code"}) == len(roles["code"])
    return {role: " ".join(own) for role, own in roles.items() if own} | groups(one, found)


def test_value_sets_become_codes_or_a_range():
    missing, counts = ("99", "Unknown", "MISSING"), [(str(n), f"{n} rooms") for n in range(1, 5)]
    assert description(("1", "Yes"), ("2", "No"), missing, SKIPPED) == {"code": "1 2", "missing": "99"}
    assert description(("1", "Yes"), ("2", "yes"), ("8", "Skipped", "NOTAPPL"))["code"] == "1 2 8"
    assert description(("1:3 7", "Near"), ("9", "Far")) == {"code": "1 2 3 7 9", "Near": ["1", "2", "3", "7"]}
    assert description(("0:998", ""), ("999", "Not stated")) == {"min": "0", "max": "998", "missing": "999"}
    assert description(("0", "None"), ("1:97", ""), ("98", "98 or more"), missing)["max"] == "98"
    assert description(("-1", "Unknown"), ("0", "None"), ("1:20", "")) == {"min": "0", "max": "20", "missing": "-1"}
    assert description(*counts, ("5:30", "5+"), ("99", "No answer")) == {"min": "1", "max": "30", "missing": "99"}
    assert description(("1:3", "Region"), ("98", "Abroad"), ("99", ""))["code"] == "1 2 3 98 99"
    assert "missing" not in description(("1:15", "Province"), ("20", "Not in the country"), ("99", "Abroad"))
    assert "missing" not in description(*counts, ("9", "University"), ("20", "Non-formal"))
    assert description(("0", "Not working"), ("5:80", "")) == {"min": "0", "max": "80"}
    assert description(("0:97", ""), ("98", "Ne sait pas"))["missing"] == "98"
    assert description(("0:14", "Child"), ("15:110", "Adult")) == {"min": "0", "max": "110"}
    assert description(("0:9.5", ""), ("9.9", "No", "REFUSED"), decimals=1)["missing"] == "9.9"
    assert description(("AB", "a;b"), ("?", "Unknown", "MISSING"), **ALPHA) == {"code": "AB", "missing": "?"}


def test_a_description_outlasts_what_is_added_to_it_and_linked_sets_are_found(con):
    tree = copy.deepcopy(VILLAGE)
    items = tree["levels"][0]["records"][0]["items"]
    items[2]["valueSets"][0]["link"] = "7"
    items.append(item("OTHER", 1, valueSets=[{"name": "OTHER_VS", "link": "7"}]))
    put(list(village(5)), as_ini(tree))
    read(con)
    con.execute("CALL canceis_variable('age', scale := 10); CALL canceis_variable('marital', missing := [3])")
    found = "SELECT labels, min, max, missing FROM spec.variables WHERE variable IN ('AGE', 'MARITAL', 'OTHER')"
    assert rows(con, f"{found} ORDER BY variable") == [
        (None, "0", "97", ["98", "99"]),
        (["Married", "Single"], None, None, ["3"]),
        (["Male", "Female"], None, None, None),
    ]


def test_filling_in_a_question_that_may_not_apply_warns(con):
    put(list(village(40)), VILLAGE)
    read(con)
    warned = []
    for condition in (None, "age >= 15", "true"):
        con.execute("CALL canceis_variable('marital', applies_if := ?)", [condition])
        con.execute("CALL canceis_nim('n', ['marital'], per := 'member')")
        warned.append(value(con, "SELECT count(*) FROM audit.warnings WHERE message LIKE '%not applicable%'"))
    assert warned == [1, 0, 0]


def test_a_damaged_line_is_listed_or_refused(con, capfd):
    put(["1071Zoë  1x301250", "1072Al   456012", "20703A", "1 81     1e2  1 0 ***", "~0703A", "2 8 1BHello"])
    assert [row[3:7] for row in read(con)] == [(None, 1, 12.5, None), (456, 4, None, None), (None, 1, None, None)]
    assert rows(con, "SELECT row_number, unit, variable, value FROM audit.unparsed ORDER BY ALL") == [
        (1, "7", "JOB", "1x3"),
        (2, "7", "PAY", "012"),
        (3, "8", "JOB", "1e2"),
        (3, "8", "PAY", "1 0"),
        (3, "8", "SHARE", "***"),
    ]
    said = " ".join(capfd.readouterr().err.split())
    assert all(f"line {n}" in said for n in ("2, so it was cut off", "5.", "6, which is not loaded"))
    assert sorted(export(con)) == sorted(Path("d.dat").read_text(encoding="utf-8").splitlines())
    for line, message in [("9071", "record type is unknown"), ("10", "cut off"), ("1x71", "no number")]:
        put([*LINES, "", line])
        with refused(con, message, "line 7"):
            read(con)


@pytest.mark.parametrize("lines", [LINES + LINES[:3], LINES[:3] + LINES], ids=["apart", "adjoining"])
@pytest.mark.parametrize("member", [", member := 'line'", ""])
def test_a_case_that_is_there_twice_is_refused_or_listed(con, capfd, lines, member):
    put(lines)
    with refused(con, "2 repeated keys"):
        read(con, more=member)
    read(con, more=f"{member}, on_duplicate := 'first'")
    read(con, "HOME", ", on_duplicate := 'first'")
    assert "1 case is repeated" in capfd.readouterr().err
    assert (value(con, "SELECT count(*) FROM audit.duplicates"), export(con)) == (3, LINES)


def test_a_case_that_looks_wrong_gets_a_notice(con, capfd):
    put([*["1011", "1012"] * 2, "201", *(f"102{n}" for n in range(5)), "202", "1031"])
    assert [row[:2] for row in read(con, more="")][3:5] == [(1, 4), (2, 1)]
    said = " ".join(capfd.readouterr().err.split())
    assert all(own in said for own in ("each stand twice, such as that of line 1", "over the 4 PERSON", "of line 12"))


def test_only_the_changed_items_differ_and_new_lines_join_their_case(con):
    put([LINES[0], LINES[1], LINES[4], LINES[2], LINES[3]])
    read(con), read(con, "HOME")
    con.execute("""UPDATE processing.person SET pay = -7.1, name = 'É', crop_2 = NULL, "group" = 9 WHERE job = 123;
        UPDATE processing.person SET job = 5, share = -0.5 WHERE id = 3;
        INSERT INTO processing.person
        SELECT new, person.* EXCLUDE (id) FROM response.person, unnest([1, 3]) AS _(new) WHERE line = 2;
        DELETE FROM processing.person WHERE id = 7 AND line = 2; INSERT INTO processing.home VALUES (1, 2, 'A')""")
    assert export(con) == [
        "1071É    923-0710 -1.5 1",
        "20703A",
        "1 31a␤b  005      -0.5",
        "1032Al   456-0005  0.5 3",
        "2 3 4B",
        "1012Al   456-0005  0.5 3",
        "20102A",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE processing.person SET job = 1000", "JOB has 3 characters"),
        ("UPDATE processing.person SET job = -100", "'-100'"),
        ("UPDATE processing.person SET pay = 1.234", "with 2 decimals"),
        ("UPDATE processing.person SET share = 'nan'", "SHARE"),
        ("UPDATE processing.person SET name = 'Amélie'", "'Amélie'"),
        ('UPDATE processing.person SET job = 200, "group" = 3', "disagree"),
        ("INSERT INTO processing.person (id, line) SELECT 7, range FROM range(3, 6)", "more than the 4 PERSON"),
    ],
)
def test_what_a_line_cannot_hold_is_refused_and_nothing_is_written(con, change, message):
    put()
    read(con)
    Path("out.dat").write_text("earlier")
    con.execute(change)
    with pytest.raises(duckdb.Error, match=message):
        export(con)
    assert (sorted(own.name for own in Path().iterdir()), Path("out.dat").read_text()) == (
        ["d.dat", "d.dcf", "out.dat"],
        "earlier",
    )


def test_a_wider_dictionary_moves_every_record(con):
    put()
    read(con)
    con.execute(
        "UPDATE processing.person SET id = 700 WHERE id = 3; UPDATE processing.person SET line = 12 WHERE line = 2"
    )
    wider = [item("LINE", 2), *PERSON[1:2]]
    put(tree=dictionary(([item("ID", 3)], [record("PERSON", "1", wider, 4), record("HOME", "H", HOME)])))
    assert export(con) == ["100701Zoë", "100712Al", "H00703A", "H00304B", "170001a␤b"]


def test_a_wider_subitem_keeps_its_value(con):
    def form(year):
        parts = [item("MONTH", 2, subitem=True, subitemOffset=0), item("YEAR", year, subitem=True, subitemOffset=2)]
        return dictionary(([item("ID", 1)], [record("HOME", "H", [item("BUILT", 2 + year), *parts])]))

    put(["H10190", "H20280"], form(2))
    read(con, "HOME")
    con.execute("UPDATE processing.home SET year = 1980 WHERE id = 2")
    Path("d.dcf").write_text(json.dumps(form(4)))
    assert export(con) == ["H1010090", "H2021980"]


def test_a_dwelling_keeps_an_item_with_its_subitems(con):
    items = [item("STATUS", 1), item("GEO", 2), item("PART", 1, subitem=True, subitemOffset=1), item("ROOMS", 1)]
    put(["H11114", "H2322"], dictionary(([item("ID", 1)], [record("HOME", "H", items)])))
    read(con, "HOME")
    with refused(con, "'GEO', 'PART' share"):
        con.execute("CALL canceis_wdi('w', 'status', keep := ['geo'])")
    con.execute("CALL canceis_wdi('w', 'status', keep := ['geo', 'part'])")
    assert export(con) == ["H11114", "H23224"]


@pytest.mark.parametrize("ids", ["1234", "4213"])
def test_without_its_source_cases_keep_their_order_and_blanks_stay(con, ids):
    rooms = item("ROOMS", 1, ("1:5", ""), ("8", "Not asked", "NOTAPPL"))
    tree = dictionary(([item("ID", 1)], [record("PERSON", "P", [item("LINE", 1)], 2), record("HOME", "H", [rooms])]))
    a, b, c, d = ids
    put(lines := [f"H{a}", f"P{b}1", f"H{b}2", f"H{c}3", f"P{d}1"], tree)
    read(con), read(con, "HOME")
    con.execute("UPDATE processing.home SET rooms = NULL WHERE rooms = 3")
    Path("d.dat").unlink()
    export(con)
    assert Path("out.dat").read_bytes() == "\n".join([*lines[:3], f"H{c}8", lines[4], ""]).encode()


def test_without_its_source_an_export_needs_every_record(con):
    put()
    read(con), read(con, "HOME")
    put(LINES[:3])
    with refused(con, "'HOME' would be lost"):
        export(con, ", tables := ['person']")
    Path("d.dat").unlink()
    assert export(con) == [*LINES[:3], "1031a␤b", "20304B"]
    with refused(con, "is there already"):
        con.execute("CALL canceis_export('out.dat')")


def test_a_table_from_elsewhere_goes_out_by_its_columns(con):
    put(tree=dictionary(([item("ID", 2)], [record("HOME", "", HOME)]), type_length=0))
    con.execute(
        "CALL canceis_load('t', $$FROM (VALUES ('2', 1, 'A'), ('10', NULL, 'B')) AS _(id, rooms, kind)$$, 'id')"
    )
    assert export(con) == ["0201A", "10  B"]
    con.execute("CALL canceis_load('t', 'out.dat', dictionary := 'd.dcf', unit := 'row_number')")
    assert rows(con, "FROM response.t") == [(1, 2, 1, "A"), (2, 10, None, "B")]


def test_a_second_level_adds_its_ids(con):
    births = record("BIRTH", "B", [item("YEAR", 2)], 5)
    tree = dictionary(([item("ID", 1)], [record("HOME", "H", HOME)]), ([item("WOMAN", 1)], [births]))
    put(lines := ["H1 01A", "B1290", "B1293", "B1490", "H2 02B"], as_ini(tree))
    assert read(con, "BIRTH", "") == [(1, 2, 1, 90), (1, 2, 2, 93), (1, 4, 1, 90)]
    con.execute("INSERT INTO processing.birth VALUES (1, 2, 3, 95)")
    assert export(con) == [*lines[:3], "B1295", *lines[3:]]


def test_a_csdb_file_loads_without_its_deleted_cases_and_goes_out_as_text(con, capfd):
    persons = [(1, 1, 1, 1, 40, 1, None), (2, 2, 3, 2, 1e51, None, None)]
    write_csdb(
        "d.csdb",
        VILLAGE,
        [
            ((2, 5), {"person": persons, "housing": [(2, 12.5)]}, "whole"),
            ((1, 9), {"person": persons, "housing": [(1, None)]}, "deleted"),
            ((1, 1), {"housing": [(None, None)]}, "partial"),
        ],
    )
    assert rows(con, "CALL canceis_load('p', 'd.csdb', record := 'person')") == [("p", 2, 1, 0, 1)]
    said = capfd.readouterr().err
    assert all(own in said for own in ("1 deleted case", "1 partly saved case, such as '11'"))
    assert export(con, "") == ["P20050111401", "P20050232", "H2005201250", "H1001"]


def test_what_is_not_supported_is_refused_by_name(con):
    put(tree=dictionary(([item("ID", 2)], [record("PERSON", "1", [item("PHOTO", 1, contentType="image")])])))
    Path("e.csdbe").write_bytes(bytes(range(200)))
    Path("e.csv").write_text("id\n1\n")
    sqlite3.connect("plain.csdb").execute("CREATE TABLE t (a)").connection.close()
    for call, message in [
        ("'d.dat', dictionary := 'd.dcf'", "PHOTO of PERSON is of the type 'image'"),
        ("'e.csdbe'", "encrypted"),
        ("'plain.csdb'", "no CSPro cases"),
        ("'d.dat', dictionary := 'e.csv'", "cannot be read as a CSPro dictionary"),
        ("'d.dat', dictionary := 'd.dcf', record := 'PERSONS'", "Did you mean 'PERSON'"),
        ("'d.dat', dictionary := 'd.dcf', decimal := ','", "decimal does not apply"),
        ("'e.csv', 'id', record := 'P'", "record does not apply"),
    ]:
        with pytest.raises(duckdb.Error, match=message):
            con.execute(f"CALL canceis_load('t', {call})")


@pytest.mark.parametrize(
    ("kind", "at"), [("", "{kind}{id}"), ("TYPE,3,1,\n", "{id}{kind}"), ("RecType,3,1,\n", "{id}{kind}")]
)
def test_a_layout_may_have_several_kinds_of_line(con, capfd, kind, at):
    lines = [at.format(kind=own[0], id=own[1:3]) + own[3:] for own in ("H113", "P11140", "P11238", "H121")]
    Path("d.dat").write_text("\n".join(lines))
    fields = f"id,{1 if kind else 2},2,\nrooms,4,1,H\nline,4,1,P\nage,5,2,P\n"
    Path("layout.csv").write_text(f"variable,start,width,record\n{kind}{fields}")
    call = "CALL canceis_load('t', 'd.dat', 'id', layout := 'layout.csv'{})"
    con.execute(call.format(", record := 'P', member := 'line'"))
    assert rows(con, "SELECT id, line, age FROM response.t") == [(11, 1, 40), (11, 2, 38)]
    with pytest.raises(duckdb.Error, match="the records 'H', 'P'"):
        con.execute(call.format(""))
    Path("d.dat").write_text("\n".join([lines[0] + lines[1], *lines[2:]]))
    con.execute(call.format(", record := 'P'"))
    assert "Line 1 is longer" in capfd.readouterr().err
    Path("d.dat").write_text("\n".join([*lines, at.format(kind="X", id=13)]))
    with pytest.raises(duckdb.Error, match="'X' in line 5"):
        con.execute(call.format(", record := 'H'"))
    Path("layout.csv").write_text(f"variable,start,width,record\n{kind}{fields}".partition("line,")[0])
    assert rows(con, call.format(", record := 'H'"))[0][1] == 2
    assert "Left out 3 lines" in capfd.readouterr().err


@pytest.mark.parametrize("more", ["", ", missing := [9]"])
def test_the_code_for_not_applicable_is_no_answer_once_the_skip_is_described(con, more):
    marital = item("MARITAL", 1, ("1", "Single"), ("2", "Married"), ("0", "Not applicable", "NOTAPPL"))
    form = dictionary(([item("ID", 2)], [record("ONE", "1", [item("AGE", 2), marital])]))
    put(lines := ["101050", "102302", "103401", "104400"], form)
    read(con, "ONE", "")
    assert rows(con, f"CALL canceis_variable('marital', applies_if := 'age >= 12'{more})")[0][2:] == (2, 1, 0, 1)
    con.execute("CALL canceis_nim('n', ['age', 'marital'])")
    assert export(con) == [*lines[:3], "104401"]


def test_a_pointer_keeps_only_the_codes_that_are_no_line_numbers(con):
    mother = item("MOTHER", 2, ("0", "Dead"), ("1:20", "Line"), ("21", "Abroad"), ("99", "Elsewhere"))
    put(
        ["101199", "101201", "101315"],
        dictionary(([item("ID", 2)], [record("PERSON", "1", [item("LINE", 1), mother], 9)])),
    )
    read(con)
    assert rows(con, "CALL canceis_variable('mother', pointer := true)")[0][2:5] == (2, 0, 1)
    assert value(con, "SELECT codes FROM spec.variables WHERE pointer") == ["0", "21", "99"]


CASES = int(os.environ.get("FUZZ_CASES", "1500"))
PIECES = [
    *"[]{}:;,='\"|\n\0 -.~é9",
    "null",
    "[]",
    "{}",
    "1e999",
    "9" * 30,
    "true",
    "[Item]\n",
    "Value=",
    '"\\ud800"',
    "0",
]


def mutated(draw, text):
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(text) + 1)
        text = text[:at] + draw.choice(["", *PIECES]) + text[at + draw.choice([0, 1, 1, 4]) :]
    return text


def with_a_part_replaced(draw, tree):
    part = tree = copy.deepcopy(tree)
    while isinstance(
        below := part[key := draw.choice(list(part) if isinstance(part, dict) else range(len(part)))], dict | list
    ):
        if not below or draw.random() < 0.1:
            break
        part = below
    part[key] = draw.choice([None, [], {}, "", "x", -1, 0, 3, 1.5, 10**12, True, "1:2", ["1"], "nan"])
    return json.dumps(tree)


def test_any_dictionary_is_read_or_refused_by_us():
    draw, accepted = random.Random(0), 0
    for _ in range(CASES):
        tree = draw.choice([FORM, VILLAGE])
        texts = [mutated(draw, as_ini(tree)), mutated(draw, json.dumps(tree)), with_a_part_replaced(draw, tree)]
        try:
            dcf = parse_dcf(draw.choice(texts), "d")
        except CanceisError:
            continue
        accepted += 1
        for own in (own for kind in dcf.records for own in kind.columns):
            groups(own, list(described(own, False)))
    assert CASES / 5 < accepted < CASES * 0.9


def test_any_lines_are_refused_by_us_or_go_back_as_they_came(con):
    draw, loaded = random.Random(0), 0
    for _ in range(CASES // 100):
        put(lines := mutated(draw, "\n".join(LINES)).split("\n"))
        try:
            read(con, more="")
        except duckdb.Error as error:
            assert "d.dat" in str(error) or "repeated key" in str(error), lines
            continue
        loaded += 1
        assert sorted(export(con)) == sorted(line for line in lines if line.strip(" "))
    assert loaded > 3


@needs_shared
def test_the_popstan_census_and_its_csdb_file(con, capfd):
    data = SHARED / "data/popstan"
    for name, kind, count in [("persons", "PERSON", 24271), ("housing", "HOUSING", 4872)]:
        arguments = [name, str(data / "census.dat"), str(data / "census.dcf"), kind]
        assert rows(con, "CALL canceis_load(?, ?, dictionary := ?, record := ?)", *arguments)[0][1] == count
    assert capfd.readouterr().err == ""
    con.execute("CALL canceis_update('u', 'UPDATE persons SET p04_age = 7 WHERE p04_age = 17')")
    original = (data / "census.dat").read_text(encoding="utf-8-sig").splitlines()
    assert export(con, "") == [f"{own[:23]}07{own[25:]}" if own[0] + own[23:25] == "117" else own for own in original]
    with sqlite3.connect(f"file:{data}/household.csdb?immutable=1", uri=True) as direct:
        for kind in ("population_record", "dwelling_unit_record", "metadata_record"):
            found = rows(con, "CALL canceis_load('t', ?, record := ?)", str(data / "household.csdb"), kind)
            assert (
                found[0][1:3] == direct.execute(f'SELECT count(*), count(DISTINCT "level-1-id") FROM {kind}').fetchone()
            )
