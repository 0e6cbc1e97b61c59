"""Writes CSPro dictionaries and data, with no code of the product. python tests/cspro_files.py makes the fixtures."""

import json
import random
import sqlite3

from helpers import FIXTURES


def item(name, length, *values, **more):
    """A value is (codes, label) or (codes, label, special), with codes as '1', '0:98' or '1 3'."""

    def pairs(codes):
        return [{"range": own.split(":")} if ":" in own else {"value": own} for own in codes.split() or [""]]

    listed = [
        {"labels": [{"text": label}], "pairs": pairs(codes)} | ({"special": special[0]} if special else {})
        for codes, label, *special in values
    ]
    sets = {"valueSets": [{"name": f"{name}_VS", "values": listed}]} if listed else {}
    return {"name": name, "labels": [{"text": name.capitalize()}], "length": length, **sets, **more}


def record(name, code, items, maximum=1, required=False):
    return {"name": name, "recordType": code, "occurrences": {"required": required, "maximum": maximum}, "items": items}


def dictionary(*levels, type_length=1):
    """A level is its id items and its records. The ids follow the record type."""
    start, placed = type_length + 1, []
    for ids, records in levels:
        own = []
        for one in ids:
            own.append(one | {"start": start})
            start += one["length"]
        placed.append({"name": f"LEVEL{len(placed)}", "ids": {"items": own}, "records": records})
    head = {"software": "CSPro", "version": 8.0, "fileType": "dictionary", "name": "MADE_UP", "relativePositions": True}
    return head | {"recordType": {"start": 1, "length": type_length}, "defaults": {"zeroFill": True}, "levels": placed}


def as_ini(tree):
    kind, yes = tree["recordType"], {True: "Yes", False: "No"}
    lines = ["[Dictionary]", "Version=CSPro 7.7", f"RecordTypeStart={kind['start']}", f"RecordTypeLen={kind['length']}"]
    first = max(one["start"] + one["length"] for level in tree["levels"] for one in level["ids"]["items"])

    def add(items, start):
        parent = start
        for one in items:
            times = one.get("occurrences", {}).get("maximum", 1)
            if one.get("subitem"):
                at = parent + one["subitemOffset"]
            else:
                at = parent = one.get("start", start)
                start = at + one["length"] * times
            lines.extend(["", "[Item]", f"Label={one['labels'][0]['text']}|Autre", f"Name={one['name']}"])
            lines.extend([f"Start={at}", f"Len={one['length']}", f"Occurrences={times}"])
            lines.extend(["DataType=Alpha"] * ("contentType" in one) + ["ItemType=SubItem"] * ("subitem" in one))
            lines.extend([f"Decimal={one.get('decimals', 0)}", f"DecimalChar={yes[one.get('decimalMark', False)]}"])
            lines.append(f"ZeroFill={yes[one.get('zeroFill', True)]}")
            for own in one.get("valueSets", []):
                lines.extend(["", "[ValueSet]", f"Name={own['name']}"] + [f"Link={own.get('link')}"] * ("link" in own))
                for value in own.get("values", []):
                    quote = "'{}'" if "contentType" in one else "{}"
                    codes = (":".join(p.get("range") or [quote.format(p["value"]) or "' '"]) for p in value["pairs"])
                    lines.append(f"Value={' '.join(codes)};{value['labels'][0]['text']}")
                    lines.extend([f"Name={value.get('special')},Special"] * ("special" in value))

    for level in tree["levels"]:
        lines += ["", "[Level]", f"Name={level['name']}", "", "[IdItems]"]
        add(level["ids"]["items"], 0)
        for own in level["records"]:
            lines += ["", "[Record]", f"Name={own['name']}", f"RecordTypeValue='{own['recordType']}'"]
            lines += [f"Required={yes[own['occurrences']['required']]}", f"MaxRecords={own['occurrences']['maximum']}"]
            add(own["items"], first)
    return "\n".join(lines) + "\n"


def write_csdb(path, tree, cases):
    """A case is its ids, {record: rows}, and how it was saved: 'whole', 'deleted' or 'partial'."""
    (level,) = tree["levels"]
    ids = [one["name"].lower() for one in level["ids"]["items"]]
    with sqlite3.connect(path) as file:
        file.execute("CREATE TABLE meta AS SELECT 3 AS schema_version, ? AS dictionary", [json.dumps(tree)])
        file.execute("CREATE TABLE cases (id, key, deleted, file_order, partial_save_mode)")
        file.execute(f'CREATE TABLE "level-1" ("level-1-id", "case-id", {", ".join(ids)})')
        for own in level["records"]:
            columns = ["occ"] * (own["occurrences"]["maximum"] > 1) + [one["name"].lower() for one in own["items"]]
            file.execute(f'CREATE TABLE {own["name"].lower()} ("level-1-id", {", ".join(columns)})')
        # Stored in another order than that of the file.
        for n, (keys, records, saved) in reversed(list(enumerate(cases))):
            row = [f"c{n}", "".join(map(str, keys)), saved == "deleted", n + 0.5, "1" if saved == "partial" else None]
            rows = [("cases", row), ("level-1", [-n, f"c{n}", *keys])]
            for table, values in rows + [(title, [-n, *one]) for title, own in records.items() for one in own]:
                file.execute(f'INSERT INTO "{table}" VALUES ({", ".join("?" * len(values))})', values)
    file.close()


SKIPPED = ("", "Not asked", "NOTAPPL")
VILLAGE = dictionary(
    (
        [item("AREA", 1, ("1", "North"), ("2", "South")), item("HOUSEHOLD", 3, ("1:999", ""))],
        [
            record(
                "PERSON",
                "P",
                [
                    item("LINE", 2, ("1:20", "")),
                    item("RELATION", 1, ("1", "Head"), ("2", "Spouse"), ("3", "Child"), ("9", "No answer", "MISSING")),
                    item("SEX", 1, ("1", "Male"), ("2", "Female")),
                    item("AGE", 2, ("0:97", ""), ("98", "Refused", "REFUSED"), ("99", "No answer", "MISSING")),
                    item("MARITAL", 1, ("1", "Married"), ("2", "Single"), ("3", "Widowed"), SKIPPED),
                    item("BIRTHS", 2, ("0:20", ""), ("99", "No answer", "MISSING"), SKIPPED),
                ],
                maximum=20,
            ),
            record(
                "HOUSING",
                "H",
                [
                    item("TENURE", 1, ("1", "Owned"), ("2", "Rented")),
                    item("RENT", 5, ("0:999.99", ""), SKIPPED, decimals=2),
                ],
                required=True,
            ),
        ],
    )
)


def village(households=300):
    """The lines of a census, with some blanks and slips."""
    draw = random.Random(1)
    for number in range(1, households + 1):
        ids, age, sex, married = (
            f"{1 + 2 * number // (households + 1)}{number:03}",
            draw.randint(22, 80),
            draw.randint(1, 2),
            draw.random() < 0.7,
        )
        members = [(1, sex, age, 1 if married else draw.choice([2, 3]))]
        members += [(2, 3 - sex, max(18, age + draw.randint(-5, 5)), 1)] * married
        children = sorted((age - draw.randint(20, 38) for _ in range(draw.randint(0, 3))), reverse=True)
        members += [(3, draw.randint(1, 2), own, 2) for own in children if 0 <= own < 25]
        for line, (relation, sex, age, marital) in enumerate(members, 1):
            births = f"{len(children) * (relation < 3):02}" if sex == 2 and age >= 15 else "  "
            cells = [str(relation), str(sex), f"{age:02}", str(marital) if age >= 15 else " ", births]
            if (slip := draw.randrange(60)) < 6:
                place, text = [(0, "9"), (2, "99"), (2, "98"), (3, " "), (3, "1"), (0, "1")][slip]
                cells[place] = text
            yield f"P{ids}{line:02}{''.join(cells)}".rstrip()
        rented = draw.random() < 0.4
        yield f"H{ids}{1 + rented}" + f"{draw.randint(80, 600) * 50:05}" * (rented and draw.random() < 0.9)


if __name__ == "__main__":
    (FIXTURES / "village.dcf").write_text(json.dumps(VILLAGE, indent=1) + "\n", encoding="utf-8")
    (FIXTURES / "village.dat").write_text("".join(f"{line}\n" for line in village()), encoding="utf-8-sig")
