# Targets set up .venv first, with the versions pinned in constraints.txt; the "lowest" ones use .venv-lowest.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
PIP := $(BIN)/python $(INSTALL) --constraint constraints.txt
# Between them these use every library that spcli depends on.
QUICK_TESTS := tests/test_examples.py tests/test_stored_formats.py tests/test_kernel_cache.py tests/test_python_interface.py

.PHONY: run test test-lowest test-lowest-quick browser lint bench bench-long reproduce clean .venv-lowest

run: .venv/installed
	$(BIN)/spcli price configs/baseline.toml

test: .venv/installed-dev
	$(BIN)/pytest -n 2

test-lowest: .venv-lowest
	.venv-lowest/bin/pytest -n 2

test-lowest-quick: .venv-lowest
	.venv-lowest/bin/pytest $(QUICK_TESTS)

# The report's test opens it in a browser, and is skipped without one. This installs one on Debian, as root.
browser:
	command -v chromium || command -v chromium-browser || command -v google-chrome || \
		{ apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends chromium > /dev/null; }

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
	$(BIN)/python benchmarks/fitted.py
	$(BIN)/python benchmarks/products.py
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/checking.py
	$(BIN)/python benchmarks/commands.py --release

bench-long: .venv/installed-dev
	$(BIN)/python benchmarks/sweeps.py
	$(BIN)/python benchmarks/books.py --full
	$(BIN)/python benchmarks/studies.py --full
	$(BIN)/python benchmarks/spectral_errors.py
	$(BIN)/python benchmarks/spectral_errors.py --family fitted
	$(BIN)/python benchmarks/fitted.py --release
	$(BIN)/python benchmarks/lattice.py --full
	$(BIN)/python benchmarks/time_step_errors.py --count 50

clean:
	rm -rf .venv .venv-lowest .mypy_cache .pytest_cache .ruff_cache
	find src tests benchmarks -name __pycache__ -prune -exec rm -rf {} +

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable '.[dev]'
	touch $@

# Made afresh each time, and from a wheel, so that it also tests what users install.
.venv-lowest:
	$(PYTHON) -m venv --clear $@
	$@/bin/python $(INSTALL) --no-compile --constraint constraints-lowest.txt '.[test]'
