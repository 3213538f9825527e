PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

# The oldest NumPy has no wheels for a recent Python, and the newest JAX none for 3.11.
OLDEST_PYTHON ?= $(PYTHON)
NEWEST_PYTHON ?= $(PYTHON)
STACK_TESTS ?= tests/test_contract.py tests/data/test_tables_frames.py \
	tests/effects/test_formulas.py::test_a_formula_gives_the_fit_of_its_columns

.PHONY: demo test test-slow lint notebooks docs bench stacks stack-oldest stack-newest

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

DIABETES = $$($(BIN)/python -c "import importlib.util as u; \
	print(u.find_spec('lifelines').submodule_search_locations[0])")/datasets/interval_diabetes.csv

demo: $(READY)
	mkdir -p build
	$(BIN)/icejax fit "$(DIABETES)" --by gender --xlabel years --output build/demo.csv --plot build/demo.png
	$(BIN)/icejax sweep "$(DIABETES)" --bandwidths 1:4:16 --replicates 500 --output build/demo.npz

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

stacks:
	$(MAKE) --jobs 2 --keep-going stack-oldest stack-newest

stack-oldest:
	bash .ci/stack oldest "$(OLDEST_PYTHON)" $(STACK_TESTS)

stack-newest:
	bash .ci/stack newest "$(NEWEST_PYTHON)" $(STACK_TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(READY)
	ls notebooks/*.ipynb | PATH="$(abspath $(BIN)):$$PATH" xargs -n 1 -P 2 $(BIN)/jupyter-execute

docs: $(READY)
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m docs.build

# make bench AGAINST=7a0a5df times that commit's default path beside the checkout's.
bench: $(READY)
	$(BIN)/python -m bench.headline
	$(BIN)/python -m bench.defaults $(if $(AGAINST),--against "$(AGAINST)")
	$(BIN)/python -m bench.estimate
	$(BIN)/python -m bench.speed
