# Each target first sets up what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A worker for each core, up to four, and so one thread for each worker.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest \
	--numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test quick lint docs validation benchmark

demo: $(VENV)/.has-core
	$(BIN)/mnartest test datasets/synthetic_weight_trial.csv 'weight ~ base_wt | bmi'
	$(BIN)/mnartest sensitivity datasets/opt.csv 'depth5 ~ arm + clinic + depth1'

test: $(VENV)/.has-test
	$(PYTEST)

# The layers that lean most on NumPy, pandas and the readers, less the simulations.
quick: $(VENV)/.has-test
	$(PYTEST) tests/core tests/files tests/design tests/api tests/present/test_plots.py \
		--ignore tests/core/inference/test_statistics.py

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy mnartest
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build -W --keep-going -b html docs docs/_build/html

validation: $(VENV)/.has-validation
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.validation all

benchmark: $(VENV)/.has-test
	$(BIN)/python -m tests.benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("mnartest needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

# A stamp for each extra, so that pip runs again only when the requirements change.
.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: setup.cfg pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.$(if $(filter core,$*),,[$*])'
	@touch $@
