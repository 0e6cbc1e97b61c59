"""The report's charts, drawn by Altair as SVG that needs no script."""

import json
import re
from collections.abc import Sequence

import altair as alt
import vl_convert
from markupsafe import Markup

from canceis_db.database import Row
from canceis_db.report.distributions import Distribution

# Blue and orange stay apart for colour-blind readers, and in grey print.
_BLUE, _ORANGE, _INK, _FAINT = "#2c5985", "#f0a04b", "#3d4752", "#e3e7eb"
_WIDTH, _LABEL_WIDTH = 210, 112


def bars(rows: Sequence[Row], field: str, title: str) -> Markup:
    """A bar for each row's `label`. The field `rate` is a share, and any other a count."""
    form = ".1%" if field == "rate" else ",d"
    values = [{"place": place, "x": float(row[field])} for place, row in enumerate(rows)]
    top = 1.25 * max(value["x"] for value in values) or 1
    base = alt.Chart(alt.InlineData(values=values)).encode(
        x=alt.X("x:Q", axis=None, scale=alt.Scale(domain=[0, top], nice=False)), y=_labels(rows)
    )
    numbers = base.mark_text(align="left", dx=4, color=_INK).encode(text=alt.Text("x:Q", format=form))
    return _svg(alt.layer(base.mark_bar(color=_BLUE, height=13), numbers), 20 * len(rows), title)


def paired_bars(found: Distribution) -> Markup:
    sources = ["reported", "imputed"]
    values = [
        {"place": place, "source": source, "x": float(row[source])}
        for place, row in enumerate(found.rows)
        for source in sources
    ]
    chart = (
        alt.Chart(alt.InlineData(values=values))
        .mark_bar()
        .encode(
            x=alt.X(
                "x:Q",
                title=None,
                axis=alt.Axis(format=".0%", tickCount=4, labelFlush=False, domain=False, ticks=False, gridColor=_FAINT),
            ),
            y=_labels(found.rows),
            yOffset=alt.YOffset("source:N", sort=sources),
            color=alt.Color(
                "source:N",
                scale=alt.Scale(domain=sources, range=[_BLUE, _ORANGE]),
                legend=alt.Legend(title=None, orient="top"),
            ),
        )
    )
    return _svg(chart, 22 * len(found.rows), f"{found.variable}: shares of the reported and of the imputed values")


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


def _svg(chart: alt.Chart | alt.LayerChart | alt.FacetChart, height: int, title: str) -> Markup:
    text = {"labelFontSize": 11, "labelColor": _INK}
    config = {"view": {"stroke": None}, "aria": False, "axis": text, "legend": text, "background": "transparent"}
    spec = chart.to_dict(validate=False) | {"width": _WIDTH, "height": height, "config": config}
    drawn = re.sub(r' xmlns(:\w+)?="[^"]*"', "", vl_convert.vegalite_to_svg(spec), count=2)
    return Markup('<svg role="img" aria-label="{}"').format(title) + Markup(drawn.removeprefix("<svg"))
