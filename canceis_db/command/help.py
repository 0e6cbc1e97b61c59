"""canceis_help: the procedures and their arguments, from their signatures."""

from canceis_db.database import Database, Row
from canceis_db.errors import unknown
from canceis_db.procedure import PROCEDURES, READS_ONLY, Procedure, procedure

# Every procedure, in the order of a script, with its page of the manual.
TOPICS = {
    "Load and describe": {
        "load": "files",
        "variable": "edits",
        "class": "edits",
        "dictionary": "files",
        "unload": "running",
    },
    "Write edits": {"dlt": "edits", "rule": "edits", "forget": "edits", "check": "edits"},
    "Prepare": {"update": "modules", "derive": "modules", "deduce": "modules", "undo": "running"},
    "Impute": {"nim": "nim", "em": "em", "loglinear": "loglinear"},
    "Impute whole dwellings": dict.fromkeys(["check_in", "align", "wdi_supply", "wdi", "wdi_outcome"], "wdi"),
    "Review": dict.fromkeys(["explain", "verify", "truth_deck", "evaluate"], "questions")
    | {"uncertainty": "uncertainty"},
    "Hand over": {"report": "report", "export": "files", "help": "running"},
}
_PAGES = {short: page for topic in TOPICS.values() for short, page in topic.items()}


@procedure(READS_ONLY, help="VARCHAR")
def canceis_help(db: Database, procedure: str | None = None) -> list[Row]:
    """List the procedures, or show the arguments of one."""
    return [{"help": line} for line in (_overview() if procedure is None else _details(procedure))]


def _overview() -> list[str]:
    lines = []
    for topic, names in TOPICS.items():
        lines += [f"{topic}:", *(f"  canceis_{short:<12} {named(short).summary}" for short in names)]
    return [*lines, "For one procedure's arguments: CALL canceis_help('nim')"]


def _details(text: str) -> list[str]:
    short = text.lower().removeprefix("canceis_")
    if short not in _PAGES:
        raise unknown("procedure", text, _PAGES)
    found = named(short)
    width = max((len(written) for written, _ in found.arguments()), default=0)
    return [
        f"canceis_{short}: {found.summary}",
        *(f"  {written:<{width}}  {accepted}" for written, accepted in found.arguments()),
        f"Returns {', '.join(found.returns)}.",
        f"The manual's page is docs/{_PAGES[short]}.md.",
    ]


def named(short: str) -> Procedure:
    return PROCEDURES[f"canceis_{short}"]
