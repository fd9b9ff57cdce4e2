"""Each command, its Python function and the first release, on one small scenario."""

from dataclasses import replace

import pandas as pd
import pytest
from helpers import ROOT

import spcli

RELEASED = ROOT / "tests/stored/format-1/commands"
SCENARIO, BOOK = RELEASED / "small.toml", RELEASED / "book.csv"

# The command's arguments, a column of its main file, and how far that may be from the release's.
# The engine's tolerance is 5e-4; the simulated figures get about three of their standard errors.
CASES = {
    "price": ([], "premium", 2e-3),
    "validate": ([], "engine_value", 2e-3),
    "sweep": (["--plot"], "premium", 2e-3),
    "greeks": ([], "delta", 1e-3),
    "surrender": ([], "p_surrender", 0.02),
    "hedge": ([], "stock", 1e-2),
    "portfolio": ([BOOK], "value", 1e-2),
}


def steady(path):
    table = pd.read_parquet(path)
    return table.drop(columns=[name for name in table if name.endswith("seconds")])


@pytest.mark.parametrize("name", CASES)
def test_a_result_saves_what_its_command_writes_and_what_the_release_wrote(name, cli, tmp_path):
    arguments, column, tolerance = CASES[name]
    assert cli(name, SCENARIO, *arguments, "-o", "command", "--threads", 1).status == 0
    result = getattr(spcli, name)(spcli.load(SCENARIO), *[BOOK] * (name == "portfolio"), threads=1)
    saved = result.save(tmp_path / "python")

    assert {path.name for path in saved} == {path.name for path in (tmp_path / "command").glob("[!.]*")}
    for path in saved:
        twin = tmp_path / "command" / path.name
        if path.suffix == ".parquet":
            pd.testing.assert_frame_equal(steady(path), steady(twin))
            assert spcli.read_metadata(path) == spcli.read_metadata(twin)
        else:
            assert path.read_bytes() == twin.read_bytes()
    assert len(repr(result)) < 160 and f"<th>{column}</th>" in result._repr_html_() and column in result.table

    for path in (RELEASED / name).iterdir():
        assert set(pd.read_parquet(path)) <= set(pd.read_parquet(tmp_path / "python" / path.name)), path.name
    released = pd.read_parquet(RELEASED / name / saved[0].name)[column]
    assert pd.read_parquet(saved[0])[column].tolist() == pytest.approx(released.tolist(), abs=tolerance)


def test_a_notebook_shows_users_text_as_text_and_only_the_first_rows():
    columns = {"<b>key</b>": ["<script>alert(1)</script>"] * 1000}
    result = spcli.SweepResult(columns, {}, 0, 0, [], ("a <i>warning</i>",))
    page = result._repr_html_()
    assert page.count("&lt;script&gt;") == 20 and "&lt;i&gt;" in page and "<script" not in page and "<b>key" not in page
    assert repr(result) == "<SweepResult: 1,000 rows of <b>key</b>; 1 warning>"


def test_a_result_is_not_saved_without_its_origin_or_in_an_unknown_format(tmp_path):
    result = spcli.price(spcli.load(SCENARIO))
    with pytest.raises(spcli.InputError, match="does not know its scenario"):
        replace(result, origin=None).save(tmp_path)
    with pytest.raises(spcli.InputError, match="figure_format"):
        result.save(tmp_path, figure_format="jpg")
    assert not list(tmp_path.iterdir())
