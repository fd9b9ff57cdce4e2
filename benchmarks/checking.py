"""`spcli check` on made-up CSV books with dates, products and counts. Time and memory should follow the rows."""

import tempfile
from pathlib import Path

from measure import ROOT, whole_process

SIZES = (125_000, 250_000, 500_000, 1_000_000)


def write_extract(path: Path, count: int) -> None:
    """In the layout of configs/extract.csv, with every policy different."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    draw = np.random.default_rng(count)
    term = draw.choice([10, 12, 15, 20, 25, 30], count)
    days = (draw.uniform(0.02, 0.98, count) * term * 365).astype(int)
    issued = np.datetime64("2026-12-31") - days
    invested = np.exp(draw.normal(7.3, 0.7, count)).round(2)
    columns = {
        "Contract": np.arange(count),
        "Product": draw.choice(["SAVE", "GMDB"], count),
        "Sex": draw.choice(["M", "F"], count),
        "Birth Date": issued - draw.integers(25 * 365, 60 * 365, count),
        "Start": issued,
        "Term": term,
        "Invested": invested,
        "Gross Premium": (1.1 * invested + 24).round(2),
        "AV": (invested * (1 + days / 365) * draw.lognormal(0, 0.3, count)).round(2),
        "Count": draw.integers(1, 50, count),
    }
    pyarrow.csv.write_csv(pa.table(columns), path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for size in SIZES:
            write_extract(book := Path(folder) / "extract.csv", size)
            print(f"{size:>9,} rows: {whole_process('check', ROOT / 'configs/extract.toml', book)}", flush=True)
