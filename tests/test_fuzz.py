"""Whatever the text of an edit, it compiles to SQL that DuckDB takes, or it fails with our own error."""

import os
import random
import re

from canceis_db.define.rule_queries import RuleQueries
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.edits.analysis import rule_warnings
from canceis_db.edits.compiler import compile_edit
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError

# Set FUZZ_CASES for a longer search.
CASES = int(os.environ.get("FUZZ_CASES", "1500"))
SEEDS = {
    "rule": [
        "age < 15 AND (marital <> married OR relationship IN (head, spouse))",
        "NOT count(relationship = head) = 1 OR sum(age) > 2 * rent - 3.5",
        "age(1) - age(p1) BETWEEN -1 AND 12 AND p1 < p2 AND sex(p1) = sex(p2)",
        "abs(age(1) - age) // 2 > max(age) FILTER (WHERE sex = male) OR tenure LIKE 'o%'",
        "(sex, marital) IN ((male, 1), (2, 2)) AND rent NOT IN (SELECT rent FROM response.households)",
        "\"persons\".age / 2 >= count(*) AND tenure NOT IN ('owned')",
    ],
    "dlt": [
        "   | a | b\nrelationship(p1) = child | T | F\nage(1) - age(p1) < 12 | T | - -- why\nblank age(p1) | X |",
        "| Proposition | one |\n|---|---|\n| age < 15 | Y |\n| marital = married | N |",
        "age > 3\tT\t\nsex = male\tF\tT",
    ],
}
PIECES = [
    *"()|,;'\"*/+-<>=.\t\n\r\\\0{}[]$?%^:`_ ≠é\u202e",
    *["--", "/*", "*/", "$$", "NULL", "IS", "NOT", "IN", "BETWEEN", "AND", "OR", "Class(", "count(", "sum(", "blank"],
    *["p0", "p1", "p99999999999", "0", "1e999", "1e-999", "1e308", "9" * 400, "nan", "inf", "true", "T", "X", "age"],
    *["persons.", "household", "SELECT", "CASE", "::INT", "DATE '2021-05-11'", "''", '""', "()", "/ 0", "* age", "٣"],
]


def mutated(draw, text):
    parts = re.findall(r"\w+|\W", text)
    parts = [str(draw.randint(1, 3)) if part.isdigit() else part for part in parts]
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(parts) + 1)
        new = draw.choice([[], [draw.choice(PIECES)], [draw.choice(PIECES)], draw.choices(parts or [""], k=2)])
        parts[at : at + draw.randrange(3)] = new
    return "".join(parts)


def test_every_text_compiles_or_is_refused_by_us(families):
    dictionary, draw, queries = Dictionary.read(Database(families)), random.Random(0), set()
    escaped = {}
    for _ in range(CASES):
        form = draw.choice(list(SEEDS))
        text = mutated(draw, draw.choice(SEEDS[form]))
        try:
            edit = compile_edit(dictionary, {"edit": "e", "form": form, "text": text, "soft": False, "blank": None})
            rule_warnings(list(edit.rules))
            queries |= {RuleQueries(dictionary, edit).query(rule).text for rule in edit.rules}
        except CanceisError as error:
            assert type(error.__cause__) in (CanceisError, type(None)), text
        except Exception as error:
            escaped[repr(error)[:60]] = text
    assert not escaped
    assert len(queries) > 50
    for query in queries:
        assert len(families.extract_statements(query)) == 1
        families.execute(query).fetchall()
