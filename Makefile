VENV ?= .venv
BIN := $(VENV)/bin
# The tests run two at a time, so each keeps BLAS to one thread.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test lint docs validate bench notebooks install clean

demo: install
	$(BIN)/bayes-mgarch demo

test: install
	$(PYTEST)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The reference follows the docstrings, so every page is read afresh. Any warning is an error.
docs: install
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs \
		--doctree-dir build/doctrees . build/docs

validate: install
	$(PYTEST) -m validation -rP

notebooks: install
	$(BIN)/python notebooks/run.py

bench: install
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python -m benchmarks

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	@test -x $(BIN)/pip || { python="$(PYTHON)"; \
		[ -n "$$python" ] || python=$$(sh scripts/find-python) && "$$python" -m venv $(VENV); }
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

clean:
	rm -rf $(VENV) build dist demo-output
