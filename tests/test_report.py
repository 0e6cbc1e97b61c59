"""The report, read as HTML and in a real browser."""

import html
import re
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

from canceis_db.command.cli import main
from canceis_db.command.demo import leave_script
from canceis_db.engine.procedure import PROCEDURES
from canceis_db.report import renderer
from helpers import census, load, refused, rows, value

HOSTILE = "</svg></td><script>document.title='x'</script><img src=//localhost/x>\"'&"
CONTROLLED = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    found = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=CONTROLLED)


def opened(browser, file, width):
    """The page, which must need nothing else, log no error and fit its window."""
    page, others = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("request", lambda request: others.append(request.url))
    page.on("console", lambda message: others.append(message.text))
    page.goto(file.as_uri())
    assert others == [file.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("script, img, link").count() == 0
    return page


def report(con, folder):
    con.execute("CALL canceis_report(?)", [str(folder / "r.html")])
    return (folder / "r.html").read_text(encoding="utf-8")


def findings(page):
    return [html.unescape(re.sub("<[^>]+>", "", item)) for item in re.findall("<li>(.*?)</li>", page)]


def test_the_demo_leaves_a_script_that_runs_and_a_report_of_it(browser, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--strict", "--set", "dwellings=2500"]) == 0
    shown = "".join(capsys.readouterr())
    assert len(shown.splitlines()) < 40
    assert re.search(r"(?s)What was wrong.*missing.*What was done.*demographics.*canceis_demo\.html", shown)
    script = tmp_path / "canceis_demo.sql"
    changed = script.read_text().replace("'demographics'", "'mine'").replace("CALL canceis_report", "-- ")
    script.write_text(changed)
    assert main(["run", script.name, "--db", "c.duckdb", "--set", "dwellings=600"]) == 0
    assert main(["report", "--db", "c.duckdb", "mine.html", "--title", "Mine", "--by", "outcome"]) == 0
    assert re.search("(?s)<td>mine</td>.*<th>outcome</th>", (tmp_path / "mine.html").read_text(encoding="utf-8"))
    assert "was left as it is" in leave_script(script.name, "SELECT 1")
    assert script.read_text() == changed
    for width in (1200, 360):
        page = opened(browser, tmp_path / "canceis_demo.html", width)
        sections = page.eval_on_selector_all("section", "all => all.map(section => section.id)")
        assert " ".join(sections) == "attention steps failures quality rates distributions donors balance errors"
        boxes = [chart.bounding_box() for chart in page.locator("figure svg").all()]
        assert len(boxes) > 12
        assert all(box["width"] > 250 and box["x"] + box["width"] <= width for box in boxes)
    text = page.inner_text("body")
    assert "relationship(p1) = child AND age(1) - age(p1) < 12" in text
    assert "confidence" not in text.lower()
    assert page.pdf().startswith(b"%PDF")


def test_the_figures_are_those_of_the_audit_under_their_labels(con, tmp_path):
    load(con, "t", "id INT, area INT, sex INT", [(id, id // 20, [1, 1, 1, 2, None][id % 5]) for id in range(40)])
    con.execute("""
        CALL canceis_variable('sex', codes := {male: 1, female: 2});
        CALL canceis_variable('area', codes := {north: 0, south: 1});
        CALL canceis_align('all_female', 'sex', MAP {'male': 0.6, 'female': 0.4}, group_by := ['area']);
        CALL canceis_evaluate('t', 'SELECT id, 2 - id % 2 AS sex FROM source_t');
    """)
    page = report(con, tmp_path)
    assert findings(page) == ["Distribution moved (sex). The share of “male” went from 75.0% as reported to 60.0%."]
    assert "32 reported, 8 imputed" in page
    assert table_rows(page, "quality")[2:] == [
        ["sex", "40", "32", "8", "0", "80.0%", "20.0%", "0.0%"],
        ["area", "Cells", "Reported", "Imputed", "Unresolved"],
        *([area, "20", "80.0%", "20.0%", "0.0%"] for area in ("north", "south")),
    ]
    assert {"north", "south", "female", "20.0%"} <= set(re.findall(">([^<]+)</text>", page))
    assert re.search(r'>8</td><td class="n">50.0%<', page)


def table_rows(page, section):
    (own,) = re.findall(f'(?s)<section id="{section}">.*?</section>', page)
    cells = (re.findall("(?s)<t[dh](?: [^>]*)?>(.*?)</t[dh]>", row) for row in own.split("<tr>")[1:])
    return [[" ".join(html.unescape(re.sub("<[^>]+>", " ", cell)).split()) for cell in row] for row in cells]


def test_intervals_and_trials_are_shown_with_what_they_rest_on(con, tmp_path):
    load(con, "t", "id INT, g INT, x INT", [(id, id % 2, id if id % 5 else None) for id in range(140)])
    con.execute("""
        CALL canceis_nim('n', ['x'], donors := 3);
        CALL canceis_uncertainty('few', ['x'], by := ['g'], replicates := 2);
        CALL canceis_uncertainty('many', ['x'], by := ['id'], replicates := 2);
        UPDATE audit.steps SET parameters = json_merge_patch(parameters, '{"level": 0.9}') WHERE step = 'few';
        UPDATE audit.uncertainty SET estimate = 1000, se = 7, rmse = 30, low = 950, high = 1060, note = 'se; by hand';
        UPDATE audit.uncertainty SET rmse = NULL, low = NULL, high = NULL, note = 'se; no interval: one donor; by hand'
        WHERE domain = '1';
        INSERT INTO audit.trials
        SELECT name, tried, 'x', n, NULL, NULL, 2 * crps, -1, crps, 0, json_merge_patch(parameters, patch),
            started_at - to_days(ago)
        FROM audit.steps, (VALUES ('now', 'n', 50, 4, '{}', 0), ('wide', 'n', 50, 3, '{"donors": 9}', 1),
            ('tiny', 'gone', 1, 0.123, '{}', 1)) AS own(name, tried, n, crps, patch, ago)
        WHERE step = 'n';
    """)
    page, none = report(con, tmp_path), "\N{EN DASH}"
    head, first, second, _, *summed = table_rows(page, "errors")
    assert head[3:5] == ["90% interval", "Error (rmse)"]
    assert first[:7] == ["0", "total", "1,000", "950 to 1,060", "30", "3.0%", "7"]
    assert second[3:5] == ["none: one donor", none]
    assert summed[:2] == [["Width of the 95% interval", "11.0%", "11.0%"], ["Error (rmse)", "3.0%", "3.0%"]]
    assert "No interval for 1 of them: one donor." in page
    assert page.count("Method: by hand.") == page.count("cannot see nonresponse that depends on the missing") == 2
    since = "(an earlier set-up: the step has since been"
    assert table_rows(page, "trials")[1:] == [
        [f"wide: n {since} run again) donors := 9 (now 3)", "50", "3", "6", "-1", "0"],
        ["now: n donors := 3", "50", "4", "8", "-1", "0"],
        [f"tiny: gone {since} undone) donors := 3", "1", none, none, none, "0"],
    ]


def test_each_kind_of_trouble_comes_first(con, tmp_path):
    data = [(id, id // 30, 1 if id == 0 else None if id < 33 else 99, id) for id in range(80)]
    load(con, "t", "id INT, g INT, x INT, y INT", data)
    con.execute("""
        CALL canceis_rule('high', 'x > 50');
        CALL canceis_nim('n', ['x'], must_match := ['g']);
        UPDATE processing.t SET y = 0 WHERE id = 5;
    """)
    found = findings(report(con, tmp_path))
    assert [finding.partition(" (")[0] for finding in found] == [
        "Unaudited change",
        "Unresolved",
        "Rule that most fail",
        "Warning",
        "Overused donors",
        "Short of donors",
        "Distribution moved",
    ]
    assert found[1] == "Unresolved (n). 50 records left as found: there is no donor in its class."
    assert "one 29 times" in found[4]


def test_users_text_stays_text_and_no_record_is_shown(con, browser, tmp_path):
    data = [
        (
            f"ID-{id}",
            HOSTILE if id % 3 else None,
            f"Surname{id}" if id % 9 else None,
            7_654_321 if id == 1 else id or None,
        )
        for id in range(60)
    ]
    load(con, "t", "id TEXT, kind TEXT, surname TEXT, income INT", data)
    con.execute("CALL canceis_update('u', $$UPDATE processing.t SET income = 3 WHERE id = 'ID-4'$$)")
    con.execute("CALL canceis_rule(?, ?)", [HOSTILE, "kind = '{}' AND income = 5".format(HOSTILE.replace("'", "''"))])
    con.execute("CALL canceis_nim('alone', ['surname'], must_match := ['id'])")
    con.execute("CALL canceis_nim(?, ['kind', 'surname', 'income'], group_by := ['id'])", [HOSTILE])
    con.execute("CALL canceis_uncertainty('se', ['income', 'surname'], by := ['id'], replicates := 2)").fetchall()
    tried = "INSERT INTO audit.trials SELECT $1, $1, $1, 50, 1, 1, NULL, NULL, 0, 0, "
    tried += "json_object('match', x, 'rows', x || 'ID-4'), NULL"
    con.execute(tried + " FROM unnest([$1, 'other']) AS own(x)", [HOSTILE])
    con.execute("CALL canceis_report(?, title := ?, by := ['kind'])", [str(tmp_path / "r.html"), HOSTILE])
    page = opened(browser, tmp_path / "r.html", 360)
    assert page.title() == page.inner_text("h1") == HOSTILE
    assert HOSTILE in page.locator("#quality td").all_text_contents()
    assert page.inner_text("#trials h3") == HOSTILE
    assert any(label.startswith("</svg></td>") for label in page.locator("svg text").all_text_contents())
    assert not re.search("ID-|Surname|7,?654", (tmp_path / "r.html").read_text(encoding="utf-8"))


def test_a_donated_value_is_never_shown_or_counted_as_reported(con, tmp_path):
    load(con, "t", "id INT, x INT, illness TEXT", [(0, 987_654, "Rare"), *((id, None, None) for id in range(1, 15))])
    con.execute("CALL canceis_nim('n', ['x', 'illness']); CALL canceis_uncertainty('se', ['x'], replicates := 2)")
    first = report(con, tmp_path)
    assert not re.search("987,?654|Rare|Outdated", first)
    con.execute("CALL canceis_update('cap', 'UPDATE processing.t SET x = 5')")
    second = report(con, tmp_path)
    assert second.count("1 reported, 14 imputed") == first.count("1 reported, 14 imputed") == 2
    assert "Outdated standard errors (se). Those of x were computed before 'cap'" in findings(second)[0]


def test_its_size_does_not_grow_with_the_census(con, tmp_path):
    sizes = []
    for dwellings in (3_000, 30_000):
        census(con, dwellings)
        con.execute("CALL canceis_nim('n', ['age', 'marital', 'relationship'], group_by := ['district'])")
        sizes.append(len(report(con, tmp_path)))
    assert value(con, "SELECT count(DISTINCT imputation_group) FROM audit.units") == 150
    assert "Shown are 20 of the 150 areas by district" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert sizes[1] < 1.15 * sizes[0]


def test_what_cannot_be_reported_says_why(families, tmp_path, monkeypatch, capsys):
    with refused(families, "no step has run"):
        report(families, tmp_path)
    families.execute("CALL canceis_check('c')")
    assert "age is missing" in report(families, tmp_path)
    with refused(families, "does not end in .html"):
        families.execute("CALL canceis_report('census.duckdb')")
    monkeypatch.setitem(sys.modules, "altair", None)
    with refused(families, "extra 'report'"):
        report(families, tmp_path)
    assert main(["report", "--db", str(tmp_path / "absent.duckdb"), "r.html"]) == 1
    assert "there is no file" in capsys.readouterr().err


def test_help_lists_every_procedure_and_shows_the_arguments_of_one(con):
    listed = "\n".join(line for (line,) in rows(con, "CALL canceis_help()"))
    assert set(re.findall(r"(?m)^  (canceis_\w+)", listed)) == set(PROCEDURES)
    assert any(line.split()[:3] == ["donors", ":=", "40"] for (line,) in rows(con, "CALL canceis_help('NIM')"))
    with refused(con, "Did you mean 'nim'"):
        con.execute("CALL canceis_help('nimm')")


@pytest.mark.parametrize("program", ["import os; os.kill(os.getpid(), 9)", "import time; time.sleep(600)"])
def test_a_renderer_that_dies_or_hangs_costs_only_the_charts(families, tmp_path, monkeypatch, capsys, program):
    families.execute("CALL canceis_nim('n', ['age'])")
    monkeypatch.setattr(renderer, "_PROGRAM", program)
    monkeypatch.setattr(renderer, "_SECONDS_PER_CHART", 0.2)
    renderer.RENDERER.stop()
    page = report(families, tmp_path)
    assert "<svg" not in page
    assert "<td>reported</td><td>imputed</td>" in page
    assert "tables in place of charts" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_a_limit_on_virtual_memory_does_not_end_the_process(tmp_path):
    script = "CALL canceis_load('t', 'FROM range(9)', 'range'); CALL canceis_derive('d', 'x', 'nullif(range, 3)');"
    script += "CALL canceis_align('a', 'x', MAP {'1': 1}); CALL canceis_report('r.html')"
    limited = ["sh", "-c", 'ulimit -v 16000000; exec "$@"', "sh", sys.executable, "-m", "canceis_db"]
    subprocess.run([*limited, "run", "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert "Reported and imputed values" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_bias_is_shown_without_the_means_that_could_be_one_donors(con, tmp_path):
    """All recipients lie beyond the largest donor, whose x is 777."""
    data = [(i, 7 * i, 14 * i + i % 5 if i <= 111 else None) for i in range(150)]
    load(con, "t", "id INTEGER, x INTEGER, y INTEGER", data)
    con.execute("CALL canceis_nim('s', impute := ['y'], match := ['x'], donors := 1)")
    (section,) = re.findall('(?s)<section id="balance">.*?</section>', report(con, tmp_path))
    variable, bias, _, cause, warned = re.findall("<td[^>]*>(.*?)</td>", section)
    assert (variable, cause, warned) == ("y", "x", "yes")
    assert float(bias) == value(con, "SELECT round(net_bias) FROM diagnostics.balance") < -200
    assert "777" not in section
