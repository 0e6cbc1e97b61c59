"""canceis_help: the procedures and their arguments, from their signatures."""

import textwrap

from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import unknown
from canceis_db.engine.procedure import PROCEDURES, Procedure, Topic, procedure


@procedure(Topic.HAND_OVER, "running", writes=False, help="VARCHAR")
def canceis_help(db: Database, procedure: str | None = None) -> list[Row]:
    """List the procedures, or explain the arguments of one.

    procedure: its name, with or without canceis_
    """
    return [{"help": line} for line in (_overview() if procedure is None else _details(procedure))]


def about(topic: Topic) -> list[Procedure]:
    return [own for _, own in sorted(PROCEDURES.items()) if own.topic is topic]


def _overview() -> list[str]:
    lines = []
    for topic in Topic:
        lines += [f"{topic.value}:", *(f"  {own.name:<20} {own.summary}" for own in about(topic))]
    return [*lines, "For one procedure's arguments: CALL canceis_help('nim')"]


def _details(text: str) -> list[str]:
    found = PROCEDURES.get(f"canceis_{text.lower().removeprefix('canceis_')}")
    if not found:
        raise unknown("procedure", text, [name.removeprefix("canceis_") for name in PROCEDURES])
    lines = [f"{found.name}: {found.summary}"]
    for written, accepted, meaning in found.arguments():
        lines += [f"  {written}  ({accepted})", *(f"      {line}" for line in textwrap.wrap(meaning, 94))]
    return [*lines, f"Returns {', '.join(found.returns)}.", f"The manual's page is docs/{found.page}.md."]
