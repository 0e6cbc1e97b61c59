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


def attention(facts: Facts) -> Iterator[Finding]:
    """The gravest first."""
    for table in facts.tables:
        if not table["accounted"]:
            text = "It was changed outside the audit, so this report does not show all that was done to it."
            yield Finding("Unaudited change", table["name"], text, "steps")
    for row in facts.unresolved:
        text = f"{counted(row['records'], 'record')} left as found: {row['why']}."
        yield Finding("Unresolved", row["step"], text, "steps")
    for row in facts.uncertainty:
        if later := row["outdated_by"]:
            text = f"Those of {row['variable']} were computed before {listed(later)} changed it or a domain."
            yield Finding("Outdated standard errors", row["name"], text, "errors")
    for row in facts.of_steps("failures"):
        if row["fail_if"] and row["share"] > 0.5:
            failed = f"{row['share']:.0%} of the records fail {row['edit']}, rule {row['rule']}"
            yield Finding("Rule that most fail", row["step"], f"{failed}. It may be the wrong way round.", "failures")
    for step in facts.steps:
        messages = [row["message"] for row in step["warnings"]]
        if len(messages) > _MOST_WARNINGS:
            messages[_MOST_WARNINGS:] = [f"{len(messages) - _MOST_WARNINGS:,} more are in audit.warnings."]
        yield from (Finding("Warning", step["step"], text[0].upper() + text[1:], "steps") for text in messages)
    for row in facts.of_steps("reasons"):
        if row["overwritten"]:
            text = f"{counted(row['overwritten'], 'answer')} that broke no rule changed to fit imputed values."
            yield Finding("Answers overwritten", row["step"], text, "rates")
    for row in facts.of_steps("reuse"):
        if row["most"] > MANY_USES:
            served = f"{counted(row['count'], 'donor')} served more than {MANY_USES} times"
            yield Finding("Overused donors", row["step"], f"{served}, and one {row['most']:,} times.", "donors")
    for row in facts.short_groups:
        groups, recipients = counted(row["groups"], "group"), counted(row["recipients"], "recipient")
        text = (
            f"In {groups} of one area and size, {recipients} outnumbered the donors. "
            "That is usual for the largest households; if they are many, use larger groups."
        )
        yield Finding("Short of donors", row["step"], text, "donors")
    for found in facts.distributions:
        row = found.most_moved
        if abs(row["final"] - row["reported"]) >= max(MOVED, _FEWEST_MOVED / found.cells["final"]):
            text = f"The share of “{row['label']}” went from {row['reported']:.1%} as reported to {row['final']:.1%}."
            yield Finding("Distribution moved", found.variable, text, "distributions")
