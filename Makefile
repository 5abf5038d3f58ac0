# Every target sets up what it needs in .venv.
BIN := .venv/bin
export PYTHON
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint validate bench notebooks docs

demo: .venv/runtime .venv/kernels
	$(BIN)/bayes-sfa demo

test: .venv/dev .venv/kernels
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: .venv/dev .venv/kernels
	$(BIN)/pytest -m validate -s

bench: .venv/dev .venv/kernels
	$(BIN)/python -m benchmarks

notebooks: .venv/documentation .venv/kernels
	$(BIN)/python scripts/run_notebooks.py

docs: .venv/documentation
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	@python=$$(sh scripts/find-python) && echo "Using $$python" && "$$python" -m venv .venv

.venv/runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[classical,dask,files,dev]"
	@touch $@

.venv/documentation: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[classical,docs]"
	@touch $@

# Numba notices a change to a cached function's own file, but not to the files that it calls.
.venv/kernels: $(wildcard bayes_sfa/kernels/*.py) | $(BIN)/python
	@find bayes_sfa -name '*.nb[ic]' -delete
	@touch $@
