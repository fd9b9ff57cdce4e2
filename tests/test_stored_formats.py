"""Files written by each released format must keep opening whole. Add a folder for a new format; never edit one."""

import pandas as pd
import pytest
from helpers import ROOT

import spcli


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/stored").iterdir()), ids=lambda folder: folder.name)
def test_a_stored_scenario_and_its_result_still_agree(folder):
    scenario, stored = spcli.load(folder / "scenario.toml"), pd.read_parquet(folder / "premiums.parquet")
    assert (
        spcli.Scenario.from_dict(spcli.read_metadata(folder / "premiums.parquet")["scenario"], scenario.source)
        == scenario
    )
    today = spcli.price(scenario).premiums
    assert set(stored) <= set(today)
    assert today.net_value.tolist() == pytest.approx(stored.net_value.tolist(), abs=2e-3)
