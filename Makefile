PYTHON ?= python3
BIN := .venv/bin

DEMO := jcaroc/datasets/nhanes_diabetes.csv \
	--formula "hba1c ~ age + sex + race + bmi" --status diabetes --resamples 2000
QUICK := $(patsubst %,tests/test_%.py,layers interface reference files formulas rule combine \
	design_matrix design_corrections designs follow_up report)
READERS := $(patsubst %,tests/test_%.py,files readers cells values arrow_files workbook_errors writing)
# Each worker has a core, so threads within BLAS would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo lint quick test lowest bench docs gpu-check gpu-bench

demo: .venv/installed
	$(BIN)/jcaroc analyze $(DEMO) --out demo

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo

quick: lint
	$(PYTEST) -m "not slow" $(QUICK)

test: lint
	$(BIN)/mypy
	$(PYTEST)

# The oldest release that pyproject.toml allows of each dependency. Some use what their own dependencies now deprecate.
lowest: .venv-lowest/installed
	.venv-lowest/bin/jcaroc analyze $(DEMO) --out out/lowest
	.venv-lowest/bin/pytest -q -W ignore::DeprecationWarning tests/test_versions.py $(READERS)

.venv-lowest/installed: .venv/installed-lowest
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct -e ".[files]"
	$(BIN)/uv pip install --quiet --python .venv-lowest pytest openpyxl polars xlwt
	@touch $@

bench: .venv/installed-bench
	$(BIN)/python bench/run.py $(ARGS)

# Any warning fails it: a broken link, a bad docstring, or a tutorial that raises.
docs: .venv/installed-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet -c docs -d out/doctrees . out/site
	@echo "Open out/site/index.html"

# The CUDA plugin changes how JAX starts, so it has an environment of its own.
gpu-check: .venv-gpu/installed
	PYTHONPATH=bench .venv-gpu/bin/python -m gpu.check $(ARGS)

# It installs nothing, so that it runs on a machine with no network. That Python needs JAX's CUDA build.
gpu-bench:
	PYTHONPATH="$(CURDIR):$(CURDIR)/bench:$$PYTHONPATH" $(firstword $(wildcard $(BIN)/python) $(PYTHON)) -m gpu.timing $(ARGS)

.venv-gpu/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet -c constraints.txt -e ".[gpu-check]"
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jcaroc needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[$*]"
	@touch $@ .venv/installed
