"""What a methodologist should look at before signing off."""

from collections.abc import Iterator
from typing import NamedTuple

from canceis_db.engine.errors import counted, listed
from canceis_db.report.facts import MANY_USES, Facts

# A category's share of all cells, after imputation against before.
MOVED = 0.01
# In a small file, a point is a record or two.
_FEWEST_MOVED = 5
_MOST_WARNINGS = 20


class Finding(NamedTuple):
    kind: str
    # The step, table or variable that it is about.
    subject: str
    text: str
    # The id of the report's section that has the figures.
    section: str


def attention(facts: Facts) -> list[Finding]:
    """The gravest first."""
    return [
        *_unaccounted(facts),
        *_unresolved(facts),
        *_outdated(facts),
        *_rules(facts),
        *_warnings(facts),
        *_overwritten(facts),
        *_donors(facts),
        *_moved(facts),
    ]


def _unaccounted(facts: Facts) -> Iterator[Finding]:
    for table in facts.tables:
        if not table["accounted"]:
            text = "It was changed outside the audit, so this report does not show all that was done to it."
            yield Finding("Unaudited change", table["name"], text, "steps")


def _unresolved(facts: Facts) -> Iterator[Finding]:
    for row in facts.unresolved:
        yield Finding(
            "Unresolved", row["step"], f"{counted(row['records'], 'record')} left as found: {row['why']}.", "steps"
        )


def _outdated(facts: Facts) -> Iterator[Finding]:
    for row in facts.uncertainty:
        if row["outdated_by"]:
            text = (
                f"Those of {row['variable']} were computed before {listed(row['outdated_by'])} changed it or a domain."
            )
            yield Finding("Outdated standard errors", row["name"], text, "errors")


def _rules(facts: Facts) -> Iterator[Finding]:
    for step in facts.steps:
        for row in step["failures"]:
            if row["fail_if"] and row["share"] > 0.5:
                failed = f"{row['share']:.0%} of the records fail {row['edit']}, rule {row['rule']}"
                text = f"{failed}. It may be the wrong way round."
                yield Finding("Rule that most fail", step["step"], text, "failures")


def _warnings(facts: Facts) -> Iterator[Finding]:
    for step in facts.steps:
        messages = [row["message"] for row in facts.warnings if row["step"] == step["step"]]
        if len(messages) > _MOST_WARNINGS:
            messages[_MOST_WARNINGS:] = [f"{len(messages) - _MOST_WARNINGS:,} more are in audit.warnings."]
        yield from (Finding("Warning", step["step"], text[0].upper() + text[1:], "steps") for text in messages)


def _overwritten(facts: Facts) -> Iterator[Finding]:
    for step in facts.steps:
        for row in step["reasons"]:
            if row["overwritten"]:
                text = f"{counted(row['overwritten'], 'answer')} that broke no rule changed to fit imputed values."
                yield Finding("Answers overwritten", step["step"], text, "rates")


def _donors(facts: Facts) -> Iterator[Finding]:
    for step in facts.steps:
        for row in step["reuse"]:
            if row["most"] > MANY_USES:
                served = f"{counted(row['count'], 'donor')} served more than {MANY_USES} times"
                text = f"{served}, and one {row['most']:,} times."
                yield Finding("Overused donors", step["step"], text, "donors")
    for row in facts.short_groups:
        groups, recipients = counted(row["groups"], "group"), counted(row["recipients"], "recipient")
        text = (
            f"In {groups} of one area and size, {recipients} outnumbered the donors. "
            "That is usual for the largest households; if they are many, use larger groups."
        )
        yield Finding("Short of donors", row["step"], text, "donors")


def _moved(facts: Facts) -> Iterator[Finding]:
    for found in facts.distributions:
        row = found.most_moved
        if abs(row["final"] - row["reported"]) >= max(MOVED, _FEWEST_MOVED / found.cells["final"]):
            text = f"The share of “{row['label']}” went from {row['reported']:.1%} as reported to {row['final']:.1%}."
            yield Finding("Distribution moved", found.variable, text, "distributions")
