# Every target sets up what it needs in .venv.
BIN := .venv/bin
export PYTHON
export OPENBLAS_NUM_THREADS := 1
# Many tests start a process, and each would otherwise compile PyMC's source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint validate bench notebooks docs

demo: .venv/runtime
	$(BIN)/bayes-sfa demo

test: .venv/dev
	$(BIN)/python scripts/compile_kernels.py
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: .venv/dev
	$(BIN)/pytest -m validate -s

bench: .venv/dev
	$(BIN)/python -m benchmarks

notebooks: .venv/documentation
	$(BIN)/python scripts/run_notebooks.py

docs: .venv/documentation
	$(BIN)/python scripts/gather_pages.py
	$(BIN)/zensical build --clean --strict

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
