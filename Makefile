PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint pins

demo: $(VENV)/installed
	$(BIN)/reserving demo

test: $(VENV)/installed
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pins: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --group dev --python-version 3.11 \
		--universal --no-header --no-annotate --quiet --output-file requirements.txt

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed: make $(MAKECMDGOALS) PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv==0.13.15

# Bytecode is compiled here, or Great Expectations takes 10 s to import.
$(VENV)/installed: $(BIN)/uv pyproject.toml requirements.txt
	@echo "Installing the pinned packages into $(VENV)" >&2
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	@touch $@
