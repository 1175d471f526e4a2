PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Two workers take the files in the order that tests/conftest.py gives them.
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo docs quick test browser servers lint benchmarks pins

demo: $(VENV)/installed
	$(BIN)/reserving demo

# Every formula, with no Java, server or browser.
quick: $(VENV)/installed
	$(PYTEST) -m "not slow" $(ARGS)

test: $(VENV)/installed browser servers $(VENV)/duckdb-1
	$(PYTEST) $(ARGS)

# The report is tested in Chromium: the machine's, else Debian's for root, else Playwright's own.
browser: $(VENV)/installed
	@command -v chromium >/dev/null || command -v google-chrome >/dev/null || { \
		echo "Installing Chromium" >&2; \
		{ [ "$$(id -u)" = 0 ] && apt-get update -qq && \
			apt-get install -qq --no-install-recommends chromium >/dev/null; } || \
		$(BIN)/playwright install --only-shell chromium; }

# The tests start their own PostgreSQL, MariaDB and PgBouncer, on loopback.
SERVERS := postgresql mariadb-server pgbouncer
servers: browser
	@PATH="$$PATH:/usr/sbin"; { \
		{ command -v initdb || ls /usr/lib/postgresql/*/bin/initdb; } && \
		command -v mariadbd && command -v pgbouncer; } >/dev/null 2>&1 || { \
		echo "Installing $(SERVERS)" >&2; \
		sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$sudo apt-get update -qq && $$sudo env DEBIAN_FRONTEND=noninteractive \
			apt-get install -qq --no-install-recommends $(SERVERS) >/dev/null; }

# The oldest DuckDB that must open our warehouse, as a BI tool would embed it.
$(VENV)/duckdb-1: $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --target $@ duckdb==1.0.0

# A broken link is an error. The notebook is stored with its output; a test runs it again.
docs: $(VENV)/installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs build/site

benchmarks: $(VENV)/installed servers
	$(BIN)/python -m benchmarks $(ARGS)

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
COMPILE ?= --compile-bytecode
$(VENV)/installed: $(BIN)/uv pyproject.toml requirements.txt
	@echo "Installing the pinned packages into $(VENV)" >&2
	$(BIN)/uv pip install --quiet --python $(BIN)/python $(COMPILE) -r requirements.txt -e .
	@touch $@
