# Each target sets up .venv first, with the versions pinned in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run test lint bench bench-long reproduce clean

run: .venv/installed
	$(BIN)/spcli price configs/baseline.toml

test: .venv/installed-dev
	$(BIN)/pytest -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy src

reproduce: .venv/installed
	$(BIN)/spcli reproduce

bench: .venv/installed-dev
	$(BIN)/python benchmarks/lattice.py
	$(BIN)/python benchmarks/simulation.py
	$(BIN)/python benchmarks/cost_accuracy.py
	$(BIN)/python benchmarks/quantlib_race.py
	$(BIN)/python benchmarks/commands.py

bench-long: .venv/installed-dev
	$(BIN)/python benchmarks/sweeps.py
	$(BIN)/python benchmarks/books.py
	$(BIN)/python benchmarks/spectral_errors.py

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache
	find src tests benchmarks -name __pycache__ -prune -exec rm -rf {} +

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable '.[dev]'
	touch $@
