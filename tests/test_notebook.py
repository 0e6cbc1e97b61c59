"""In a real Jupyter kernel, where DuckDB, standard error and Ctrl-C all behave differently."""

import re

import pytest

from helpers import ENDLESS, FIXTURES

manager = pytest.importorskip("jupyter_client.manager")


@pytest.fixture
def cell():
    """Runs code, and gives what it printed or the name of its error. It presses stop once a bar shows."""
    kernel, client = manager.start_new_kernel()

    def run(code):
        shown = []

        def heard(message):
            shown.append(message["content"].get("text") or message["content"].get("ename", ""))
            if "canceis_derive 'd'" in shown[-1] and "".join(shown[:-1]) == "":
                kernel.interrupt_kernel()

        client.execute_interactive(code, output_hook=heard, timeout=100)
        return "".join(shown)

    yield run
    client.stop_channels()
    kernel.shutdown_kernel(now=True)


def test_a_notebook_connects_shows_a_bar_and_stops_a_step(cell):
    script = (FIXTURES / "families.sql").read_text()
    start = f"con = canceis_db.connect(); con.execute('SET VARIABLE fixtures = ?', [{str(FIXTURES)!r}])"
    assert cell(f"import canceis_db; {start}; con.execute({script!r}); print('ready')") == "ready\n"
    assert re.search(r"\r\[[#.]+\].*canceis_derive 'd'.*(Error|Exception|Interrupt)", cell(f"con.execute({ENDLESS!r})"))
    state = "SELECT bool_and(ok), (SELECT count(*) FROM audit.steps) FROM canceis_verify()"
    assert cell(f"print(con.execute({state!r}).fetchall())").strip() == "[(True, 0)]"
