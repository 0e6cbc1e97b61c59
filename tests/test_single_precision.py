"""Amounts that were kept in 32 bits add up as far as their digits can tell."""

import numpy as np
import pandas as pd
import pytest

from helpers import column, record


def test_whole_numbers_in_a_stata_float_stay_as_stored(con, tmp_path):
    pd.DataFrame({"id": np.float32([123456792])}).to_stata(tmp_path / "t.dta", write_index=False)
    con.execute("CALL canceis_load('t', ?, unit := 'id')", [str(tmp_path / "t.dta")])
    assert column(con, "FROM response.t") == [123456792]


@pytest.mark.parametrize("ending", ["dta", "parquet"])
@pytest.mark.parametrize(("largest", "unit"), [(10**8, 100), (10**9, 1)], ids=["cents", "whole"])
def test_only_a_sum_that_is_truly_out_fails_and_is_changed(con, tmp_path, ending, largest, unit):
    parts = np.random.default_rng(1).integers(1, largest, (200, 2))
    frame = pd.DataFrame({"a": parts[:, 0], "b": parts[:, 1], "total": parts.sum(axis=1)}) / unit
    frame.loc[7, "total"] *= 1.00001
    frame, path = frame.astype("float32").assign(id=range(200), x=[None, *[1] * 199]), tmp_path / f"t.{ending}"
    frame.to_stata(path, write_index=False) if ending == "dta" else frame.to_parquet(path)
    con.execute("CALL canceis_load('t', ?, unit := 'id')", [str(path)])
    con.execute("CALL canceis_rule('adds_up', 'a + b <> total')")
    assert record(con, "CALL canceis_nim('n', ['a', 'b', 'total', 'x'])")["unresolved"] == 0
    assert column(con, "SELECT unit FROM audit.failures WHERE edit = 'adds_up'") == ["7"]
    assert column(con, "SELECT DISTINCT unit FROM audit.changes WHERE variable <> 'x'") == ["7"]
