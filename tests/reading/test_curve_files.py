import hashlib
import json
import math
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from reading import samples
from reading.samples import CURVES, DISCOUNTS, MATURITIES, PARAMETERS, SAVED, as_text, as_workbook, curve_market

from spcli.errors import InputError
from spcli.market.loading import load_market

CONTINUOUS = {"compounding": "continuous"}
ONE_POINT_HIGHER = DISCOUNTS * np.exp(-0.01 * MATURITIES)


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("layout", CURVES)
def test_every_layout_saved_every_way(saved, layout, way):
    market = curve_market(saved(SAVED[way](CURVES[layout].rows)), **CURVES[layout].keys)
    assert_allclose(market.curve.discount(MATURITIES), DISCOUNTS, rtol=1e-13)


def test_parquet(tmp_path):
    pq.write_table(pa.table({"years": MATURITIES, "DF": DISCOUNTS}), tmp_path / "curve.parquet")
    assert_allclose(curve_market(tmp_path / "curve.parquet").curve.discount(MATURITIES), DISCOUNTS, rtol=1e-14)


@pytest.mark.parametrize("layout", ["ecb parameters", "ecb spot", "row a day"])
def test_the_latest_day_is_announced_and_another_can_be_picked(saved, layout):
    path, keys = saved(as_text(CURVES[layout].rows)), CURVES[layout].keys
    assert any(samples.LATEST in note for note in curve_market(path, **keys).notes)
    earlier = curve_market(path, date=samples.EARLIER, **keys)
    assert_allclose(earlier.curve.discount(MATURITIES), ONE_POINT_HIGHER)
    assert earlier.inputs["curve"]["date"] == samples.EARLIER


def test_the_feds_early_rows_and_holidays(saved):
    path = saved(as_text(samples.fed()))
    assert curve_market(path, date="1965-02-15").curve.discount(10) == pytest.approx(math.exp(-0.4))
    with pytest.raises(InputError, match="no curve for 2025-03-17; use the nearest, 2025-03-14"):
        curve_market(path, date="2025-03-17")


def test_eiopa_country_and_volatility_adjustment(saved):
    path = saved(as_workbook(Main_Menu=[["Euro"]], RFR_spot_no_VA=samples.eiopa(), RFR_spot_with_VA=samples.eiopa(14)))
    default, adjusted = curve_market(path), curve_market(path, country="eur", volatility_adjustment=True)
    assert (default.inputs["curve"]["date"], len(default.notes), adjusted.notes) == (samples.LATEST, 2, ())
    assert adjusted.curve.discount(10) ** -0.1 - default.curve.discount(10) ** -0.1 == pytest.approx(0.0014)
    assert_allclose(curve_market(path, country="sweden").curve.discount(MATURITIES), ONE_POINT_HIGHER)


def test_one_of_two_ecb_series_must_be_chosen(saved):
    others = samples.ecb({**PARAMETERS, "BETA0": PARAMETERS["BETA0"] + 1}, "G_N_C")[1:]
    path = saved(as_text(samples.ecb(PARAMETERS) + others))
    with pytest.raises(InputError, match=r'curve\.series to "G_N_A" or "G_N_C"'):
        curve_market(path)
    assert_allclose(curve_market(path, series="G_N_C").curve.discount(MATURITIES), ONE_POINT_HIGHER)


def test_incomplete_parameters_fall_back_on_spot_rates_and_say_so(saved):
    market = curve_market(saved(as_text(samples.ecb({"BETA0": 1.0, **samples.ecb_spots()}))))
    assert_allclose(market.curve.discount(MATURITIES), DISCOUNTS)
    assert any("lacks beta1" in note for note in market.notes)


@pytest.mark.parametrize(
    ("text", "keys", "discount"),
    [
        ("maturity,rate\n10,0.03\n", {"compounding": "annual"}, 1.03**-10),
        ("maturity,rate\n10,3\n", {"compounding": "semiannual"}, 1.015**-20),
        ("maturity;rate\n10;3,125 %\n", CONTINUOUS, math.exp(-0.3125)),
        ("maturity,rate\n10,0.3\n", {"units": "percent", **CONTINUOUS}, math.exp(-0.03)),
        ("maturity,rate\nyears,% continuous\n10,0.3\n", {}, math.exp(-0.03)),
        ("In percent; annually compounded\nmaturity,rate\n10,0.3\n", {}, 1.003**-10),
        ("Maturity (months),spot\n120,-0.005\n", CONTINUOUS, math.exp(0.05)),
        ("term,price\n10,75\n", {"units": "percent"}, 0.75),
        ("term,zero,df\n10,0.03,0.75\n", {}, 0.75),
        ("term,base,shocked\n10,0.03,0.04\n", {"column": "Shocked", **CONTINUOUS}, math.exp(-0.4)),
        ("date,term,df\n03/04/2025,10,0.7\n04/03/2025,10,0.8\n", {"date_order": "month-first"}, 0.8),
        ("beta0,beta1,beta2,beta3,tau1,tau2\n3,0,0,0,1,2\n", {}, math.exp(-0.3)),
    ],
)
def test_conventions(saved, text, keys, discount):
    assert curve_market(saved(text), **keys).curve.discount(10) == pytest.approx(discount, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("maturity,rate\n1,0.3\n", {}, r"(?s)curve\.units.*curve\.compounding"),
        ("maturity,annual rate\n1,0.03\n", {}, r"curve\.compounding"),
        ("maturity,rate\n1,0.02\n2,2.5\n3,0.03\n", CONTINUOUS, r"curve\.units"),
        ("maturity,rate\n1,2%\n2,0.03\n", CONTINUOUS, "line 3, column rate: 0.03 lacks the %"),
        ("maturity,rate\n1,3\n", {"units": "decimal", **CONTINUOUS}, "line 2.*a rate of 300%"),
        ("maturity,rate (%)\n1,3\n", {"units": "decimal"}, "but the file says percent"),
        ("maturity,df\n1,0.9\n2,\n3,0.8\n", {}, "line 3, column df: the cell is empty"),
        ("maturity,df\n1,0.9\n12M,0.8\n", {}, "line 3.*given already at line 2"),
        ("maturity,df\n1,0.9\nsoon,0.8\n", {}, "line 3: 'soon' is not a time in years"),
        ("maturity,df\n365,0.9\n", {}, "write years up to 200.*units.maturity"),
        ("maturity,df\n1,0\n", {}, "line 2.*cannot be the discount factor"),
        ("maturity,df\n1,0.9\n2,0,8\n3,0.7\n", {}, "line 3: 3 cells where the header has 2"),
        ("maturity,df\n", {}, "no data below the header"),
        ("maturity,forward rate\n1,0.03\n", {}, "forward rates, which are not read"),
        ("maturity,spot a,spot b\n1,0.03,0.04\n", {}, r"curve\.column to 'spot a' or 'spot b'"),
        ("date,term,df\n03/04/2025,10,0.7\n", {}, r"curve\.date_order"),
        ("date,term,df\nlately,10,0.7\n", {}, "line 2: 'lately' is not a date"),
        ("maturity,df\n1,0.9\n", {"country": "Italy"}, r"curve\.country: does not apply"),
        ("maturity,df\n1,0.9\n", {"sheet": "A"}, "not a workbook"),
        ("maturity,df\n1,0.9\n", {"fit": "svensson"}, "six parameters cannot be fitted to 1"),
        (as_text(samples.ecb({"BETA0": 1.0})), {}, "lacks beta1"),
        (as_text(samples.ecb({"IF_1Y": 1.0})), {}, "no spot rates.*IF_1Y"),
        (as_text(samples.ecb(PARAMETERS)), {"compounding": "annual"}, "but the file says continuous"),
        (as_text(samples.eiopa()), {"volatility_adjustment": True}, "without the volatility adjustment"),
        (as_text(samples.eiopa()), {"country": "Narnia"}, "use one of Euro, Sweden"),
        (as_text(samples.eiopa()), {"date": "2020-01-31"}, "only for 2025-03-14"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(saved, text, keys, message):
    with pytest.raises(InputError, match=message) as caught:
        curve_market(saved(text), **keys)
    assert caught.value.source.endswith("input.csv")


def test_forwards_are_flat_between_and_beyond_the_maturities(saved):
    market = curve_market(saved("maturity,df\n2,0.81\n4,0.5184\n"))
    assert_allclose(market.curve.discount([0, 1, 3, 6]), [1, 0.9, 0.648, 0.5184 * 0.64])
    assert market.notes == ("the curve ends at 4 years; its last forward rate carries it on to year 10",)


def test_a_svensson_fit_recovers_the_curve_and_reports_its_residuals(saved):
    exact = curve_market(saved(as_text(CURVES["ecb spot"].rows)), fit="svensson")
    assert exact.curve.discount(15) == pytest.approx(math.exp(-0.15 * samples.spot(15)), abs=1e-6)
    years = np.arange(1.0, 21)
    rates = np.array([samples.spot(year) / 100 + 1e-4 * (-1) ** year for year in years.tolist()])
    text = as_text([["years", "rate"], *zip(years.tolist(), rates.tolist(), strict=True)])
    noisy = curve_market(saved(text), fit="svensson", **CONTINUOUS)
    residuals = 1e4 * (-np.log(noisy.curve.discount(years)) / years - rates)
    assert_allclose(noisy.inputs["curve"]["residuals_bp"], residuals, atol=1e-8)
    assert 0.8 < (size := np.sqrt(np.mean(residuals**2))) <= 1
    assert any(f"{size:.2f} bp root mean square" in note for note in noisy.notes)


def test_the_record_is_json_and_rebuilds_the_curve(saved):
    path = saved(as_text(samples.eiopa()))
    market = pickle.loads(pickle.dumps(curve_market(path)))
    record = json.loads(json.dumps(market.inputs["curve"], allow_nan=False))
    assert (record["path"], record["sha256"]) == (str(path), hashlib.sha256(path.read_bytes()).hexdigest())
    typed = {"kind": "zero", **{key: record[key] for key in ("maturities", "rates", "compounding")}}
    assert load_market(samples.scenario(curve=typed)).curve == market.curve


def test_a_file_is_parsed_once_until_it_changes(saved):
    path = saved("maturity,df\n10,0.7\n")
    assert curve_market(path).curve is curve_market(path).curve
    saved("maturity,df\n10,0.8\n")
    assert curve_market(path).curve.discount(10) == pytest.approx(0.8)


def test_the_adjusted_sheet_never_stands_in_for_a_missing_one(saved):
    with pytest.raises(InputError, match=r"set curve\.volatility_adjustment = true"):
        curve_market(saved(as_workbook(RFR_spot_no_VA=[], RFR_spot_with_VA=samples.eiopa(14))))
