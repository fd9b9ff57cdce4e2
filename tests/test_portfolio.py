import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, BLACK_SCHOLES, ROOT, SPECTRAL, baseline, sets, steps
from made_up_books import made_up

import spcli

BOOK = """policy_id,issue_age,sex,term,elapsed,contribution,premium,fund,surrender,payments_per_year
007,50,F,6,2,100,110,320,MX,1
0008,50,F,6,2,2500,2750,4100,MX,1
=9,50,F,6,2,40,47,30,NS,1
A 10,70,M,4,1.4,1200,1300,2100,GB,4
11,60,M,3,0,500,560,,FB,1
12,60,M,5,1,[800],850,900,MX,1
"""
HEADER = "policy_id,term,elapsed,contribution,premium,fund,surrender\n"


def valued(tmp_path, text, *changes, **options):
    (tmp_path / "book.csv").write_text(text)
    return spcli.portfolio(baseline(SPECTRAL, *changes), tmp_path / "book.csv", threads=1, **options)


def alone(line, *changes):
    cells = dict(zip(BOOK.split()[0].split(","), line.split(","), strict=True))
    terms = {
        name: json.loads(text) for name, text in cells.items() if text and name not in ("policy_id", "sex", "surrender")
    }
    sex = {"mortality.sex": {"F": "female", "M": "male"}[cells["sex"]]}
    return baseline(SPECTRAL, sex, *changes, surrender=cells["surrender"], **terms)


@pytest.mark.parametrize(
    "engine", [SPECTRAL, steps(8) | {"numerics.engine": "singular-point"}], ids=["spectral", "lattice"]
)
def test_each_policy_equals_its_own_price(tmp_path, engine):
    lapses = {"contract.lapse_rate": 0.03, "model.dividend_yield": 0.01}
    result = valued(tmp_path, BOOK, engine, lapses)
    assert result.table.policy_id.tolist() == ["007", "0008", "=9", "A 10", "11", "12"]
    assert result.totals["recursions"] == 11 and result.totals["value"] == pytest.approx(result.table.value.sum())
    for line, (_, row) in zip(BOOK.splitlines()[1:], result.table.iterrows(), strict=True):
        scenario = alone(line, engine, lapses)
        (quote,), error = spcli.price(scenario).quotes, row.get("error_estimate", 3e-5 * row.premium)
        plain, bare = (
            spcli.price(scenario.updated({"contract.guarantee_level": level, "contract.surrender": "NS"}))["NS"]
            for level in (1, 0)
        )
        assert row.value == pytest.approx(quote.net_value, abs=2 * error + (quote.error_estimate or 0))
        assert row.surrender_option == pytest.approx(quote.surrender_option, abs=1e-4 * row.premium)
        assert row.guarantee_cost == pytest.approx(plain.net_value - bare.net_value, abs=1e-4 * row.premium)
        assert row.delta == pytest.approx(quote.delta, abs=5e-4)


def test_greeks_are_those_of_the_single_policy(tmp_path):
    table = valued(tmp_path, BOOK).table
    for row in (1, 2):
        single = spcli.greeks(alone(BOOK.splitlines()[row + 1])).table.iloc[0]
        assert table.loc[row, ["gamma", "vega", "rho"]].tolist() == pytest.approx(
            single[["gamma", "vega", "rho"]].tolist(), rel=0.02
        )


def test_the_reference_policies(tmp_path):
    rows = [f"{kind}{fund},20,8,100,115,{fund},{kind}\n" for kind in ("NS", "MX") for fund in (700, 1400)]
    assert valued(tmp_path, HEADER + "".join(rows)).table.value.tolist() == pytest.approx(
        [909.596, 1442.609, 1025.693, 1491.642], abs=0.01
    )


def test_new_business_without_a_premium_is_valued_at_the_fair_one(tmp_path):
    row = valued(tmp_path, HEADER + "a,3,0,200,,,MX\n").table.iloc[0]
    assert [row.premium, row.value] == pytest.approx(
        [2 * spcli.price(baseline(SPECTRAL, term=3))["MX"].premium, 0], abs=5e-3
    )


def test_bad_rows_name_their_line_and_column_and_stay_out_of_the_totals(cli, tmp_path):
    rows = {
        "good,4,1,100,110,200,MX": None,
        "a,4,1,100,abc,200,MX": "line 3, column premium",
        "b,4,9,100,110,200,MX": "line 4, column elapsed",
        "c,4.5,1,100,110,200,MX": "line 5, column term",
        "d,4,1,100,110,,MX": "line 6, column fund",
        "e,4,1,100,110,-5,MX": "line 7, column fund",
        "f,4,1,100,110,200,XX": "line 8, column surrender",
        ",4,1,100,110,200,MX ": "line 9, column policy_id",
        "g,4,1,100,110": "line 10: 5 cells",
        "h,4,1,0,110,200,MX": "line 11, column contribution",
        "i,4,1,100,,200,MX": "line 12, column premium",
        "j,90,1,100,110,200,MX": "line 13, column issue_age",
    }
    (tmp_path / "book.csv").write_text(HEADER + "\n".join(rows))
    finished = cli("portfolio", BASELINE, "book.csv", *sets("numerics.engine=spectral"), "-o", ".")
    table, totals = pd.read_parquet("portfolio.parquet"), pd.read_parquet("totals.parquet").iloc[0]
    assert finished.status == 1 and "leave out" in finished.out
    assert table.status.tolist() == ["ok"] + ["failed"] * 11
    assert [error[: len(start)] for error, start in zip(table.error[1:], list(rows.values())[1:], strict=True)] == list(
        rows.values()
    )[1:]
    assert (totals.failed, totals.value) == (11, table.value[0])


@pytest.mark.parametrize("accuracy", [None, 1e-4])
def test_a_book_with_no_valid_row_still_reports(tmp_path, accuracy):
    result = valued(tmp_path, HEADER + "a,4,9,100,110,200,MX\n", {"stresses.up.curve": 0.01, "book.accuracy": accuracy})
    assert (result.totals["policies"], result.table.status.tolist()) == (0, ["failed"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("policy_id,premum\na,1\n", "did you mean premium"),
        ("policy_id,term\na,4\n", "no column surrender"),
        ("id,term\na,4\n", "policy_id"),
    ],
)
def test_a_doubtful_header_is_refused(tmp_path, text, words):
    with pytest.raises(spcli.InputError, match=words):
        valued(tmp_path, text)


def test_every_file_type_gives_the_same_values(tmp_path):
    text = "".join(BOOK.splitlines(keepends=True)[:3])
    expected = valued(tmp_path, text).table
    frame = pd.read_csv(tmp_path / "book.csv", dtype={"policy_id": str, "fund": float})
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    frame.to_parquet(tmp_path / "book.parquet")
    frame.rename(columns=str.title).to_csv(tmp_path / "book.txt", sep=";", decimal=",", encoding="utf-16", index=False)
    for name in ("book.xlsx", "book.parquet", "book.txt"):
        pd.testing.assert_frame_equal(spcli.portfolio(baseline(SPECTRAL), tmp_path / name).table, expected)


def test_stresses_equal_changed_scenarios(tmp_path):
    base = {"contract.lapse_rate": 0.04, "curve": {"kind": "flat", "rate": 0.02}}
    same = {
        "equity": (-0.25, {"contract.fund": 240}),
        "volatility": (0.05, {"model.variance.v0": 0.0625, "model.variance.theta": 0.0625}),
        "curve": (0.01, {"curve.rate": 0.03}),
        "mortality": (4, {"mortality.scale": 5}),
        "lapse": (-0.5, {"contract.lapse_rate": 0.02}),
    }
    stresses = {f"stresses.{key}.{key}": size for key, (size, _) in same.items()}
    result = valued(tmp_path, "".join(BOOK.splitlines(keepends=True)[:2]), base, stresses)
    scenario = alone(BOOK.splitlines()[1], base)
    expected = [spcli.price(scenario.updated(changes))["MX"].net_value for _, changes in same.values()]
    assert result.stresses.value.tolist() == pytest.approx(expected, abs=5e-3)


def test_grouped_loadings_are_within_their_reported_error(tmp_path):
    text = HEADER + "".join(
        f"{n},6,2,100,{premium:.2f},300,MX\n" for n, premium in enumerate(np.linspace(105.1, 119, 14))
    )
    exact, grouped = valued(tmp_path, text), valued(tmp_path, text, loading_step=0.05)
    assert grouped.totals["recursions"] < exact.totals["recursions"] / 2
    gaps = (grouped.table.value - exact.table.value).abs()
    assert (gaps <= grouped.table.grouping_error + 2e-3).all() and gaps.max() > 2e-3


def test_a_fair_premium_is_never_interpolated(tmp_path):
    """A new policy's fund is not stressed, so nothing may change."""
    stress = {"stresses.crash.equity": -0.39}
    table = valued(tmp_path, HEADER + "a,5,0,20000,,,MX\n", stress, loading_step=0.01).table
    assert table.loc[0, ["change_crash", "loss_crash", "grouping_error"]].tolist() == [0, 0, 0]


def test_a_choice_is_compared_with_the_same_lapses_and_no_choice(tmp_path):
    """Under GB a lapse pays less than a high fund, so the NS value is the wrong one to subtract."""
    lapses = {"contract.lapse_rate": 0.05}
    row = valued(tmp_path, HEADER + "a,12,8,100,115,1300,GB\n", lapses).table.iloc[0]
    policy = {"term": 12, "elapsed": 8, "premium": 115, "fund": 1300}
    unchosen, plain = (
        spcli.price(baseline(SPECTRAL, lapses, surrender=kind, optimal_share=0, **policy))[kind].net_value
        for kind in ("GB", "NS")
    )
    assert row.surrender_option == pytest.approx(row.value - unchosen, abs=0.02)
    assert row.surrender_option > 1 and row.value < plain - 10


def test_totals_are_weighted_by_count_and_rows_are_not(tmp_path):
    rows = ["a,4,1,100,110,200,MX", "b,5,2.5,3000,3300,7000,GB", "c,3,0,500,,,NS"]
    stress, counts = {"stresses.up.curve": 0.01, "stresses.crash.equity": -0.3}, np.array([3, 0.5, 0])
    single = valued(tmp_path, HEADER + "\n".join(rows), stress).table
    lines = [f"{row},{count}" for row, count in zip(rows, counts, strict=True)]
    result = valued(tmp_path, HEADER.strip() + ",count\n" + "\n".join(lines), stress)
    pd.testing.assert_frame_equal(result.table.drop(columns="count"), single)
    summed = ["premium", "fund", "value", "guarantee_cost", "surrender_option", "vega", "rho", "error_estimate"]
    expected = {name: counts @ single[name] for name in summed}
    expected |= {"fund_delta": counts @ (single.fund * single.delta), "policies": 3, "count": 3.5, "failed": 0}
    assert {name: result.totals[name] for name in expected} == pytest.approx(expected)
    for name, stressed in result.stresses.set_index("stress").iterrows():
        change, loss = counts @ single[f"change_{name}"], counts @ single[f"loss_{name}"]
        assert [stressed.value, stressed.change, stressed.loss] == pytest.approx(
            [expected["value"] + change, change, loss]
        )


def test_the_error_estimate_scales_with_the_policy(tmp_path):
    table = valued(tmp_path, HEADER + "a,4,1,100,110,200,MX\nb,4,1,3000,3300,6000,MX\n").table
    money = ["premium", "fund", "value", "guarantee_cost", "surrender_option", "vega", "rho", "error_estimate"]
    assert table.loc[1, money].tolist() == pytest.approx((30 * table.loc[0, money]).tolist())
    assert [table.delta[1], 30 * table.gamma[1]] == pytest.approx([table.delta[0], table.gamma[0]])
    assert 0 < table.error_estimate[0] < 0.01


def test_the_lattice_reports_its_time_step_and_no_bound_that_is_unproved(tmp_path):
    text = HEADER.strip() + ",expense\na,3,1,1000,1100,2000,MX,0\nb,3,1,1000,1100,2000,MX,20\n"
    result, continuous = valued(tmp_path, text, steps(4), {"numerics.engine": "singular-point"}), valued(tmp_path, text)
    distances = result.table.value - continuous.table.value
    assert result.table.time_step_error.tolist() == pytest.approx(distances.tolist(), rel=0.2, abs=0.03)
    assert distances.abs().min() > 0.2 and result.totals["time_step_error"] == result.table.time_step_error.sum()
    assert result.table.pruning_bound.isna().tolist() == [False, True] and "pruning_bound" not in result.totals


def test_a_long_run_says_so_early(tmp_path, monkeypatch, caplog):
    from spcli.books import figures

    for name, value in {"TIMED_TASKS": 1, "TIMED_SECONDS": 0, "LONG_SECONDS": 0}.items():
        monkeypatch.setattr(figures, name, value)
    with caplog.at_level("INFO", "spcli"):
        valued(tmp_path, HEADER + "a,2,1,100,110,200,MX\nb,3,1,100,110,200,MX\n")
    (note,) = [message for message in caplog.messages if "will take about" in message]
    assert "book.accuracy" in note


def test_the_example_book_reads():
    from spcli.books.book import read_book

    book = read_book(spcli.load(ROOT / "configs/portfolio.toml"), ROOT / "configs/book.csv")
    assert (len(book.table), book.failures, book.scenario.book.accuracy) == (10, {}, 1e-4)


def test_totals_keep_yearly_premiums_apart_from_single_ones_and_give_their_units(cli, tmp_path):
    rows = ["policy_id,count,term,issue_age,elapsed,premium_term,contribution,premium,fund,surrender"]
    rows += ["paying,2,6,60,2.5,6,100,110,300,NS", "single,3,6,60,2.5,1,5000,5200,5100,NS"]
    (tmp_path / "book.csv").write_text("\n".join([*rows, "paid,5,6,60,4.5,3,700,770,2000,NS"]))
    arguments = BASELINE, tmp_path / "book.csv", *sets("numerics.engine=spectral", "stresses.bp.curve=0.0001")
    shown, checked = cli("portfolio", *arguments, "-o", tmp_path / "out").out, cli("check", *arguments).out
    totals, table = (pd.read_parquet(tmp_path / f"out/{name}.parquet") for name in ("totals", "portfolio"))
    assert (totals.premium[0], totals.single_premium[0]) == (220, 15600)
    assert re.search(r"total premium +220.00\b", checked) and re.search(r"total single premium +15,600.00", checked)
    assert "money a year" in shown and "rho moves the rate factor" in shown
    for name in ("value", "guarantee_cost", "vega", "rho"):
        assert totals[f"{name}_error"][0] == pytest.approx(table["count"] @ table[f"{name}_error"])
        assert re.search(rf"\n{name} +{totals[name][0]:,.2f} ± \d", shown) and totals[f"{name}_error"][0] > 0
    assert totals.fund_delta_error[0] == pytest.approx(table["count"] @ (table.fund * table.delta_error))


def test_a_catastrophe_in_batches_takes_a_year_from_each_policys_today():
    policies = made_up(60, seed=3).assign(issue_age=60, sex="M", surrender="NS", death_guarantee_level=3.0)
    changes = SPECTRAL, BLACK_SCHOLES, {"stresses.cat.catastrophe": 0.05}
    batched = spcli.portfolio(baseline(*changes, {"book.accuracy": 1e-4}), policies, threads=1)
    exact, found = spcli.portfolio(baseline(*changes), policies, threads=1).table, batched.table
    assert batched.totals["valued_exactly"] == 0 and (exact.loss_cat > 100 * found.error_cat).all()
    assert ((found.loss_cat - exact.loss_cat).abs() <= found.error_cat + exact.error_cat).all()
    for name in ("delta", "gamma", "guarantee_cost"):
        # A sample's estimate, so the odd policy lies beyond it.
        misses = (found[name] - exact[name]).abs() / (found[f"{name}_error"] + exact[f"{name}_error"])
        assert misses.quantile(0.95) < 1 and misses.max() < 3


def test_a_fair_premium_has_an_error_in_the_total():
    policies = made_up(1).assign(elapsed=0, fund=None, premium=None)
    totals = spcli.portfolio(baseline(SPECTRAL), policies, threads=1).totals
    assert totals["premium_error"] == totals["value_error"] > 0 == totals["single_premium_error"]


def test_a_lattices_loss_has_the_error_that_its_time_steps_leave():
    changes, policies = (BLACK_SCHOLES, {"stresses.s.volatility": 0.15}), made_up(4)
    found = spcli.portfolio(baseline(*changes, steps(4)), policies, threads=1).table
    exact = spcli.portfolio(baseline(*changes, SPECTRAL), policies, threads=1).table
    misses = (found.loss_s - exact.loss_s).abs()
    assert (misses <= found.error_s + exact.error_s).all() and misses.sum() > found.error_s.sum() / 3
