"""`spcli report`, on the first release's results and on made-up ones, as a browser shows it."""

import hashlib
import os
import re
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import ROOT, baseline

from spcli.report.filing.page import write_report
from spcli.storage.parquet import parquet_writer, provenance

RELEASED = ROOT / "tests/stored/format-1/commands"
SCENARIO = baseline()
NAMES = ["<script>alert(1)</script>", "=1+1", '"><img src=//example.invalid/x>', "{{ 7 * 7 }}", "a\u202eb"]


def store(folder, scenario=SCENARIO, inputs=(), warnings=(), **tables):
    folder.mkdir(exist_ok=True)
    for stem, columns in tables.items():
        metadata = provenance(scenario, dict(inputs)) | {"warnings": list(warnings), "files": [f"{stem}.parquet"]}
        parquet_writer(columns, metadata)(folder / f"{stem}.parquet")
    return folder


PREMIUMS = {"surrender": ["MX"], "premium": [118.08421], "net_value": [0.0], "error_estimate": [0.00042]}


def book(ids, failed):
    values = pa.array(1000.125 + np.arange(len(ids)), mask=failed)
    status, error = np.where(failed, "failed", "ok"), np.where(failed, "line 9: <b>bad</b>", None)
    return {"policy_id": pa.array(ids), "value": values, "status": pa.array(status), "error": pa.array(error)}


@pytest.fixture
def filing(tmp_path):
    """A made-up calibration, book and projection. Every figure differs, so none can stand in for another."""
    fitted = SCENARIO.updated({"model.variance.kappa": 1.234, "contract.term": 9, "book.accuracy": 1e-4})
    store(
        tmp_path,
        parameters={"key": ["model.variance.kappa"], "value": [1.234], "standard_error": [0.056], "at_bound": [True]},
        calibration={
            "market": ["equity"] * 3,
            "expiry": [0.5, 1.5, 2.5],
            "market_vol": [0.21, 0.22, 0.23],
            "model_vol": [0.213, 0.216, None],
            "used": [True, True, False],
            "reason": [None, None, "no bid"],
        },
    )
    policies = {"policies": {"path": "<i>book</i>.csv", "sha256": "ab" * 32}}
    flows = {"premiums": [510.5, 420.25], "deaths": [12.75, 13.5], "lapses": [0.0, 0.0], "pv_deaths": [12.25, 12.5]}
    return store(
        tmp_path,
        fitted,
        policies,
        ["the curve ends at <u>10</u> years"],
        portfolio=book([*NAMES, "F"], np.arange(6) == 5),
        totals={"policies": [5], "failed": [1], "value": [1234567.891], "error_estimate": [12.345]},
        stresses={"stress": ["$<up>$", "down"], "equity": [0.1, -0.39], "change": [7.5, -9.25], "loss": [-3.5, 44.75]},
        cashflows={"surrender": ["all"] * 2, "year": [0, 1], **flows, "pv_net": [-498.25, -395.5]},
        reconciliation={
            "surrender": ["all"],
            "value": [-893.5],
            "pv_net": [-893.75],
            "pv_net_standard_error": [0.17],
            "reconciled": [True],
        },
    )


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    names = (os.environ.get("SPCLI_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium; `make browser` installs it")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
    with api.sync_playwright() as driver:
        yield (launched := driver.chromium.launch(executable_path=program, args=quiet))
        launched.close()


def opened(browser, path):
    """The page, once it has loaded with no request, message or dialog."""
    page, events = browser.new_page(offline=True, viewport={"width": 688, "height": 900}), []
    page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda happened: events.append(happened))
    page.goto(path.as_uri())
    assert events == [path.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    return page


def assert_figures_are_the_stored_ones(page, folder, derived=()):
    cells = page.eval_on_selector_all(
        "table:not([data-source='']) td[data-column]",
        "cells => cells.map(c => [c.closest('table').dataset.source, c.dataset.column, c.title, c.innerText])",
    )
    tables = {source: pd.read_parquet(folder / source) for source, *_ in cells}
    for source, column, exact, text in cells:
        mantissa, _, exponent = text.replace(",", "").partition("e")
        last_digit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
        assert float(text.replace(",", "")) == pytest.approx(float(exact), abs=0.5001 * last_digit)
        assert column in derived or float(exact) in tables[source][column].tolist()
    return len(cells)


def rows_of(page):
    return page.eval_on_selector_all("tr", "rows => rows.map(row => [...row.cells].map(cell => cell.innerText))")


def test_a_filing_in_a_browser(browser, filing):
    report = write_report(filing)
    page = opened(browser, report.path)
    assert assert_figures_are_the_stored_ones(page, filing, ("quotes", "used", "root mean square", "largest")) > 40
    rows = rows_of(page)
    for row in (
        ["Value of the book (5 rows)", "1,234,567.89", "12.35", "estimated numerical error"],
        ["Present value of cash flows, the book", "-893.7500", "0.17", "standard error"],
        ["Largest loss under a stress (down)", "44.7500", "", ""],
        ["equity", "3", "2", "volatility points", "0.353553", "-0.400000"],
        ["1", "420.2500", "13.5000"],
        ["down", "-9.2500", "44.7500", "equity -0.39"],
        ["F", "line 9: <b>bad</b>"],
        ["portfolio, cashflows", "the curve ends at <u>10</u> years"],
        ["policies", "portfolio, cashflows", "<i>book</i>.csv", "ab" * 32],
    ):
        assert row in rows
    assert {*NAMES[:-1], r"a\u202eb"} <= {row[0] for row in rows}
    assert page.locator("script, b, i, u").count() == 0 and page.locator("img").count() == 3
    assert hashlib.sha256((filing / "totals.parquet").read_bytes()).hexdigest() in page.inner_text("body")
    assert page.locator(".alarms li").all_inner_texts() == list(report.warnings)
    assert [warning[:16] for warning in report.warnings] == ["1 of 6 rows fail", "The calibration "]


def test_the_first_releases_results_in_a_browser_and_in_print(browser, tmp_path):
    for path in RELEASED.glob("*/*.parquet"):
        shutil.copy(path, tmp_path)
    page = opened(browser, write_report(tmp_path).path)
    assert assert_figures_are_the_stored_ones(page, tmp_path) > 250
    premium = pd.read_parquet(tmp_path / "premiums.parquet").set_index("surrender").premium["MX"]
    assert ["Fair premium, MX", f"{premium:.4f}"] in [row[:2] for row in rows_of(page)]
    assert "did not record them" in page.inner_text("body")
    page.emulate_media(media="print")  # the viewport is as wide as the text of an A4 page
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.pdf().startswith(b"%PDF")


@pytest.mark.parametrize("command", sorted(path.name for path in RELEASED.iterdir() if path.is_dir()))
def test_each_of_the_first_releases_commands(cli, tmp_path, command):
    finished = cli("report", RELEASED / command, "-o", tmp_path / "page.html")
    assert (finished.status, finished.err) == (0, f"Wrote {tmp_path / 'page.html'}\n")
    assert "data-column" in (tmp_path / "page.html").read_text().partition("<h2>Inputs")[0]


def test_mixed_scenarios_are_pointed_out(tmp_path):
    def mixing(scenario, inputs):
        store(tmp_path, scenario, inputs, greeks={"delta": [0.5]})
        return " ".join(write_report(tmp_path).warnings)

    store(tmp_path / "fit", parameters={"key": ["model.variance.kappa"], "value": [1.234]}, premiums=PREMIUMS)
    assert "they differ in model.variance.kappa." in write_report(tmp_path / "fit").warnings[0]
    curve = {"curve": {"path": "ecb.csv", "sha256": "1"}}
    store(tmp_path, inputs=curve, premiums=PREMIUMS)
    assert mixing(SCENARIO.updated({"hedge.paths": 4000}), {"curve": {"path": "moved.csv", "sha256": "1"}}) == ""
    assert "different scenarios: they differ in contract.term." in mixing(baseline(term=7), curve)
    assert "they differ in curve (SHA-256)." in mixing(SCENARIO, {"curve": {"path": "ecb.csv", "sha256": "2"}})


def test_a_large_book_makes_a_small_page(tmp_path):
    count = 200_000
    store(tmp_path, portfolio=book(np.arange(count).astype(str), np.arange(count) % 100 == 0))
    report = write_report(tmp_path)
    page = report.path.read_text()
    assert len(page) < 30_000 and report.warnings[0].startswith("2,000 of 200,000 rows failed")
    assert re.findall(r'data-column="value" title="(.*?)"', page) == [str(200_999.125 - row) for row in range(20)]


def test_files_that_cannot_be_shown_are_named(cli, tmp_path):
    assert cli("report", tmp_path / "nowhere").status == 2
    store(tmp_path / "inner", premiums=PREMIUMS, later={"figure": [2.5]})
    finished = cli("report", tmp_path)
    assert finished.status == 2 and "name one of its folders (inner)" in finished.err
    (tmp_path / "inner/totals.parquet").write_bytes(b"PAR1 cut short")
    pd.DataFrame({"fund": [1.0]}).to_parquet(tmp_path / "inner/extract.parquet")
    finished, page = cli("report", tmp_path / "inner"), (tmp_path / "inner/report.html").read_text()
    assert finished.status == 1 and "totals.parquet: not a readable result" in finished.err
    assert "are not shown: extract.parquet" in page and "2.5000" in page
    assert cli("report", tmp_path / "inner", "-o", tmp_path / "inner/premiums.parquet").status == 2


def test_only_this_runs_pictures_are_shown(tmp_path):
    shutil.copy(RELEASED / "hedge/hedging_all.parquet", tmp_path)
    (tmp_path / "hedging.svg").write_text("<svg/>")
    assert "data:image/svg+xml" in write_report(tmp_path).path.read_text()
    os.utime(tmp_path / "hedging.svg", (0, 0))
    assert "hedging.svg is left out" in write_report(tmp_path).path.read_text()


def test_the_reproductions_own_page_is_kept(cli, tmp_path):
    assert cli("reproduce", "table1", "-o", ".").status == 0
    own = (tmp_path / "report.html").read_text()
    (tmp_path / "reproduction.html").write_text("mine")
    assert cli("report", ".").status == 2 and (tmp_path / "reproduction.html").read_text() == "mine"
    (tmp_path / "reproduction.html").unlink()
    assert cli("price", RELEASED / "small.toml", "-o", ".").status == 0
    for _ in range(2):
        assert "Valuation report" in write_report(tmp_path).path.read_text()
    assert (tmp_path / "reproduction.html").read_text() == own
    assert cli("reproduce", "table1", "-o", ".").status == 0
    assert "Out of date" in (tmp_path / "reproduction.html").read_text()
    assert "Out of date" not in (tmp_path / "report.html").read_text()


def test_a_new_run_marks_the_old_report_and_no_other_page(cli, tmp_path):
    def rerun():
        assert cli("price", RELEASED / "small.toml", "-o", ".").status == 0
        return (tmp_path / "report.html").read_text()

    for mine in ("<h1>Valuation report: mine</h1>", "<body>\n<header>\n<h1>Valuation report: mine</h1>"):
        (tmp_path / "report.html").write_text(mine)
        assert rerun() == mine
    first = write_report(tmp_path).path.read_text()
    marked = rerun()
    notice = re.search(r'<ul class="alarms"[^>]*><li>Out of date: spcli price .*\n', marked)[0]
    assert marked.replace(notice, "") == first and rerun() == marked
    assert "Out of date" not in write_report(tmp_path).path.read_text()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("[gp]*/*.parquet")), ids=lambda path: path.stem)
def test_a_file_that_the_first_release_wrote_is_missed(cli, tmp_path, path):
    shutil.copytree(path.parent, "out", ignore=shutil.ignore_patterns(path.name))
    finished = cli("report", "out")
    assert finished.status == 1 and f"The folder lacks {path.name}, which {path.parent.name} wrote" in finished.err


def test_a_missing_file_hides_no_failed_row_and_is_never_all_well(cli, tmp_path):
    (tmp_path / "book.csv").write_text("policy_id,surrender,premium,fund\nA,NS,110,200\nB,NS,110,-1\n")
    assert cli("portfolio", RELEASED / "small.toml", "book.csv", "-o", "book").status == 1
    (tmp_path / "book/portfolio.parquet").unlink()
    assert write_report("book").warnings[0].startswith("1 of 2 rows failed in the book")

    assert cli("hedge", RELEASED / "small.toml", "-o", "out").status == 0
    assert "No command gave a warning" in write_report("out").path.read_text()
    for name in ("hedging.png", "hedging_all.parquet"):
        (tmp_path / "out" / name).unlink()
        report = write_report("out")
        assert name in report.warnings[0] and "No command gave a warning" not in report.path.read_text()
        assert report.complete == name.endswith(".png")
