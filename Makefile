PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Catalyst pins an older JAX and Cirq an older pandas, so they and PyTorch have their own environment.
FRAMEWORKS := $(VENV)-frameworks
PYTEST := pytest -q -n 2 --dist worksteal
# The test extra is large, so pip leaves it uncompiled, and Python caches only what is imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo kernels docs test test-more lint

demo: $(VENV)/.installed
	$(BIN)/python examples/constrained_vqe.py

# Fills Numba's cache, so that the test workers do not each compile the kernels.
kernels: $(VENV)/.installed
	$(BIN)/vqec solve examples/projects.lp --seed 0 > /dev/null

docs: $(VENV)/.installed-for-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
	@echo "Open build/site/index.html"

test: $(VENV)/.installed-for-tests
	$(MAKE) --no-print-directory --jobs 2 kernels docs lint demo
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) -m "not slow"

# What `test` leaves out: the slow checks, PyTorch, Catalyst, Cirq and Qulacs.
test-more: $(VENV)/.installed-for-tests $(FRAMEWORKS)/.installed
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) -m slow
	OMP_NUM_THREADS=1 $(FRAMEWORKS)/bin/$(PYTEST) tests/frameworks tests/optimize/test_optax.py \
		pennylane_vqec/torch.py "tests/test_docs.py::test_examples_run_and_links_lead_somewhere[frameworks.md]" \
		"tests/test_tutorials.py::test_it_runs_in_an_empty_folder[5_pytorch]"

lint: $(VENV)/.installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-for-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-for-tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test]"
	touch $@ $(VENV)/.installed $(VENV)/.installed-for-docs

$(FRAMEWORKS)/.installed: pyproject.toml
	$(PYTHON) -m venv $(FRAMEWORKS)
	$(FRAMEWORKS)/bin/python -m pip install --quiet --no-compile --editable ".[test-frameworks]"
	touch $@
