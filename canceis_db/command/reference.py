"""Prints docs/reference.md from the procedures' signatures: python -m canceis_db.command.reference"""

import textwrap

from canceis_db.engine.procedure import Topic
from canceis_db.session.help import about


def reference() -> str:
    """The text of docs/reference.md."""
    parts = [
        "# Procedure reference",
        "Made from the signatures by `python -m canceis_db.command.reference > docs/reference.md`. An argument\n"
        "with a default is passed by name. Where a list is wanted, one item may stand alone.",
    ]
    for topic in Topic:
        parts.append(f"## {topic.value}")
        for found in about(topic):
            table = [f"| `{written}` | {meaning} | {accepted} |" for written, accepted, meaning in found.arguments()]
            parts += [
                f"### `{found.name}`",
                textwrap.fill(f"{found.summary} See [{found.page}.md]({found.page}.md).", 120),
            ]
            parts += ["\n".join(["| Argument | Meaning | Takes |", "|---|---|---|", *table])] * bool(table)
            parts.append(textwrap.fill(f"Returns `{', '.join(found.returns)}`.", 120))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
