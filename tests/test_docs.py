"""The SQL in the manual runs."""

import re
import shutil

import duckdb
import pytest

from canceis_db.command.cli import main
from canceis_db.command.reference import reference
from helpers import FIXTURES

ROOT = FIXTURES.parent
# Pages build on the tables and definitions of these two.
FIRST = ["docs/running.md", "docs/edits.md"]
ALONE = ["README.md", "docs/tutorial.md", "docs/cspro.md"]
PAGES = ["README.md", *(f"docs/{page.name}" for page in sorted(ROOT.glob("docs/*.md")))]


def examples(page):
    return re.findall(r"```sql\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES, tmp_path / "fixtures")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page) and page not in [*FIRST, *ALONE]])
def test_a_pages_examples_run_and_leave_nothing_unresolved(con, folder, page):
    for example in [example for name in [*FIRST, page] for example in examples(name)]:
        con.execute(example).fetchall()
    assert con.execute("FROM diagnostics.unresolved").fetchall() == []


def test_the_readmes_script_gives_the_output_shown(folder, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    assert main(["run", "-c", *examples("README.md")]) == 0
    (shown,) = re.findall(r"(?s)┌.*?┘", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert capsys.readouterr().out.strip().endswith(shown)


def test_the_tutorial_ends_in_a_report(folder):
    assert main(["run", "--strict", "--db", "first.duckdb", "-c", "".join(examples("docs/tutorial.md"))]) == 0
    assert "young_parent" in (folder / "first.html").read_text(encoding="utf-8")
    assert (folder / "imputed.csv").exists()


def test_the_cspro_example_changes_only_the_lines_that_the_audit_lists(con, folder):
    con.execute("".join(examples("docs/cspro.md"))).fetchall()
    assert con.execute("FROM diagnostics.unresolved").fetchall() == []
    before, after = (
        (folder / own).read_text(encoding="utf-8").split("\n") for own in ("fixtures/village.dat", "edited.dat")
    )
    audited = con.execute("SELECT DISTINCT unit, member FROM audit.changes").fetchall()
    assert sum(old != new for old, new in zip(before, after, strict=True)) == len(audited) > 50
    assert "one_head" in (folder / "edited.html").read_text(encoding="utf-8")


def test_every_link_has_its_target():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / page).read_text(encoding="utf-8")):
            assert (file := (ROOT / page).parent / target).exists(), (page, target)
            if anchor:
                assert f"# {anchor.replace('-', ' ')}" in file.read_text(encoding="utf-8").lower().replace("`", "")


def test_the_reference_is_that_of_the_signatures():
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == reference()


def test_the_readme_links_every_page():
    assert sorted(set(re.findall(r"\((docs/\w+\.md)", (ROOT / "README.md").read_text(encoding="utf-8")))) == PAGES[1:]


def test_the_notebook_example(tmp_path, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/files.md").read_text(encoding="utf-8"), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(example, names := {})
    assert list(names["imputed"].age) == [40, 40, 40]
    with duckdb.connect("census.duckdb") as plain:
        assert "v1.5" in str(plain.sql("SELECT tags FROM duckdb_databases() WHERE NOT internal").fetchall())
