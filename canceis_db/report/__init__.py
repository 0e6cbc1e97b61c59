"""canceis_report: one HTML file that shows what the steps did, in aggregates alone."""

import tempfile
from importlib.util import find_spec
from pathlib import Path

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, optional
from canceis_db.engine.procedure import Topic, procedure
from canceis_db.report.attention import attention
from canceis_db.report.facts import read_facts
from canceis_db.report.renderer import RENDERER


@procedure(Topic.HAND_OVER, "report", writes=False, report="VARCHAR", needs_attention="BIGINT")
def canceis_report(
    db: Database,
    target: str,
    title: str = "Imputation report",
    by: list[str] | None = None,
    sampling_weight: str | None = None,
) -> list[Row]:
    """Write an HTML report of the steps that have run, for someone who writes no SQL to sign off.

    target: the file to write or replace, whose name ends in .html
    title: the heading of the page
    by: the areas of the quality table, as in canceis_quality
    sampling_weight: the weight of the quality table, as in canceis_quality
    """
    path = db.path(target)
    if path.suffix.lower() not in (".html", ".htm"):
        raise CanceisError(f"'{target}' does not end in .html. Give a name such as 'report.html'.")
    RENDERER.start()
    # The renderer is imported here only to say that it is missing.
    for module in ("altair", "jinja2", *["vl_convert"] * (find_spec("vl_convert") is None)):
        optional(module, "report", "the report")
    from canceis_db.report.charts import Charts
    from canceis_db.report.page import render

    db.progress.expect(read=70, draw=30)
    db.progress.begin("read")
    facts = read_facts(Dictionary.read(db), by, sampling_weight)
    findings = list(attention(facts))
    db.progress.begin("draw")
    charts = Charts(db.control)
    page = render(title, facts, findings, charts)
    if charts.failed:
        db.notices.append(
            "The report has tables in place of charts, since their renderer did not run. "
            "A limit on virtual memory (ulimit -v) is the usual cause: lift it, or make the report elsewhere."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as aside, db.control.committing():
            Path(aside, path.name).write_text(page, encoding="utf-8")
            Path(aside, path.name).replace(path)
    except OSError as error:
        raise CanceisError(f"cannot write '{target}': {error.strerror}. Check the path.") from None
    return [{"report": target, "needs_attention": len(findings)}]
