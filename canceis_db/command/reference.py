"""Prints docs/reference.md from the procedures' signatures: python -m canceis_db.command.reference"""

import textwrap

from canceis_db.command.help import TOPICS, named


def reference() -> str:
    """The text of docs/reference.md."""
    parts = [
        "# Procedure reference",
        "Made from the signatures by `python -m canceis_db.command.reference > docs/reference.md`. An argument\n"
        "with a default is passed by name. Where a list is wanted, one item may stand alone.",
    ]
    for topic, names in TOPICS.items():
        parts.append(f"## {topic}")
        for short, page in names.items():
            found = named(short)
            table = [f"| `{written}` | {accepted} |" for written, accepted in found.arguments()]
            parts += [f"### `canceis_{short}`", textwrap.fill(f"{found.summary} See [{page}.md]({page}.md).", 120)]
            parts += ["\n".join(["| Argument | Takes |", "|---|---|", *table])] * bool(table)
            parts.append(textwrap.fill(f"Returns `{', '.join(found.returns)}`.", 120))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
