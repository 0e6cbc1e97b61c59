"""Fills the report's template. Jinja escapes all text but the charts, whose own text Vega has escaped."""

from datetime import UTC, datetime
from importlib.resources import files

import jinja2

from canceis_db.engine.version import __version__
from canceis_db.report.attention import MOVED, Finding
from canceis_db.report.charts import Charts
from canceis_db.report.distributions import FEWEST_RECORDS
from canceis_db.report.facts import MANY_USES, Facts
from canceis_db.report.quality import PARTS


def render(title: str, facts: Facts, findings: list[Finding], charts: Charts) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "share": _share}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(
        title=title,
        facts=facts,
        findings=findings,
        charts=charts,
        parts=PARTS,
        limits={"fewest": FEWEST_RECORDS, "uses": MANY_USES, "moved": MOVED},
        version=__version__,
        now=datetime.now(UTC),
    )


def _number(value: float | None) -> str:
    if value is None:
        return "\N{EN DASH}"
    if not abs(value) < 1e18:
        return f"{value:.3g}"
    return f"{value:,.0f}" if abs(value) >= 100 or value == round(value) else f"{value:.3g}"


def _share(value: float | None) -> str:
    if value is None:
        return "\N{EN DASH}"
    return f"{value:.2%}" if 0 < value < 0.01 else f"{value:.1%}"
