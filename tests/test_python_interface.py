import re

import pytest
from helpers import ROOT


def test_the_documented_session_runs_from_a_dataframe_to_a_plot(tmp_path, monkeypatch):
    import matplotlib as mpl

    mpl.use("agg")
    monkeypatch.chdir(tmp_path)
    session = {}
    for cell in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL):
        exec(cell, session)

    guarantee, _ = session["axes"].lines
    funds, costs = guarantee.get_data()
    assert list(funds) == pytest.approx(session["policies"].fund.tolist())
    assert list(costs) == sorted(costs, reverse=True) and costs[-1] > 0
    assert session["again"] == session["stressed"] and "<td>P19</td>" in session["result"]._repr_html_()
