"""The report's charts, drawn by Altair as SVG that needs no script."""

import json
import re
from collections.abc import Sequence

import altair as alt
from markupsafe import Markup

from canceis_db.engine.control import Control
from canceis_db.engine.database import Row
from canceis_db.report.distributions import Distribution
from canceis_db.report.renderer import RENDERER

# Blue and orange stay apart for colour-blind readers, and in grey print.
_BLUE, _ORANGE, _INK, _FAINT = "#2c5985", "#f0a04b", "#3d4752", "#e3e7eb"
_WIDTH, _LABEL_WIDTH = 210, 112


class Charts:
    """One report's charts. Once the renderer has failed, each is a table of its figures."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self.failed = False

    def bars(self, rows: Sequence[Row], field: str, title: str) -> Markup:
        """A bar for each row's `label`. The field `rate` is a share, and any other a count."""
        form = ".1%" if field == "rate" else ",d"
        return self._svg(_bars(rows, field, form), title) or _table(rows, [field], form)

    def paired_bars(self, found: Distribution) -> Markup:
        title = f"{found.variable}: shares of the reported and of the imputed values"
        return self._svg(_paired_bars(found), title) or _table(found.rows, ["reported", "imputed"], ".1%")

    def _svg(self, spec: Row, title: str) -> Markup | None:
        if self.failed or (drawn := RENDERER.svg(spec, self._control)) is None:
            self.failed = True
            return None
        drawn = re.sub(r' xmlns(:\w+)?="[^"]*"', "", drawn, count=2)
        return Markup('<svg role="img" aria-label="{}"').format(title) + Markup(drawn.removeprefix("<svg"))


def _table(rows: Sequence[Row], fields: list[str], form: str) -> Markup:
    lines = [["", *fields], *([row["label"], *(format(row[field], form) for field in fields)] for row in rows)]
    cells = (Markup("<tr><td>{}</td></tr>").format(Markup("</td><td>").join(line)) for line in lines)
    return Markup('<table>{}</table><p class="quiet">The chart could not be drawn.</p>').format(Markup().join(cells))


def _bars(rows: Sequence[Row], field: str, form: str) -> Row:
    values = [{"place": place, "x": float(row[field])} for place, row in enumerate(rows)]
    top = 1.25 * max(value["x"] for value in values) or 1
    base = alt.Chart(alt.InlineData(values=values)).encode(
        x=alt.X("x:Q", axis=None, scale=alt.Scale(domain=[0, top], nice=False)), y=_labels(rows)
    )
    numbers = base.mark_text(align="left", dx=4, color=_INK).encode(text=alt.Text("x:Q", format=form))
    return _spec(alt.layer(base.mark_bar(color=_BLUE, height=13), numbers), 20 * len(rows))


def _paired_bars(found: Distribution) -> Row:
    sources = ["reported", "imputed"]
    values = [
        {"place": place, "source": source, "x": float(row[source])}
        for place, row in enumerate(found.rows)
        for source in sources
    ]
    axis = alt.Axis(format=".0%", tickCount=4, labelFlush=False, domain=False, ticks=False, gridColor=_FAINT)
    colours = alt.Scale(domain=sources, range=[_BLUE, _ORANGE])
    chart = alt.Chart(alt.InlineData(values=values), mark="bar").encode(
        x=alt.X("x:Q", title=None, axis=axis),
        y=_labels(found.rows),
        yOffset=alt.YOffset("source:N", sort=sources),
        color=alt.Color("source:N", scale=colours, legend=alt.Legend(title=None, orient="top")),
    )
    return _spec(chart, 22 * len(found.rows))


def _labels(rows: Sequence[Row]) -> alt.Y:
    # Bars go by place, since two labels may be alike. The list is JSON, which Vega's expressions read as literals.
    labels = json.dumps([re.sub(r"[\x00-\x1f]", " ", row["label"]) for row in rows])
    axis = alt.Axis(
        labelExpr=f"{labels}[datum.value]",
        labelLimit=_LABEL_WIDTH,
        minExtent=_LABEL_WIDTH,
        ticks=False,
        domainColor=_FAINT,
        labelPadding=5,
    )
    return alt.Y("place:O", title=None, axis=axis)


def _spec(chart: alt.Chart | alt.LayerChart | alt.FacetChart, height: int) -> Row:
    text = {"labelFontSize": 11, "labelColor": _INK}
    config = {"view": {"stroke": None}, "aria": False, "axis": text, "legend": text, "background": "transparent"}
    return chart.to_dict(validate=False) | {"width": _WIDTH, "height": height, "config": config}
