"""The fair fee of each product under the full model, against the baseline's four premiums: whole processes."""

import tempfile
from pathlib import Path

from measure import BASELINE, whole_process

from spcli.scenario.products import BASELINE as ENDOWMENT
from spcli.scenario.products import PRODUCTS, template

REPEATS = 3


def seconds(scenario: Path, engine: str, folder: Path, repeats: int) -> float:
    arguments = "price", scenario, "--set", f"numerics.engine={engine}", "--output", folder
    return min(whole_process(*arguments).seconds for _ in range(repeats))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for engine in ("spectral", "singular-point"):
            baseline = seconds(BASELINE, engine, folder, REPEATS)
            print(f"{engine}: the baseline's four premiums take {baseline:.2f} s")
            for product in PRODUCTS:
                if product != ENDOWMENT:
                    (scenario := folder / f"{product}.toml").write_text(template(product))
                    taken = seconds(scenario, engine, folder, REPEATS if engine == "spectral" else 1)
                    print(f"  {product}: {taken:.2f} s, {taken / baseline:.2f} times that")


if __name__ == "__main__":
    main()
