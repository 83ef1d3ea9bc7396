# Needs only Python 3.11+ and make: uv goes into .tools/, the project into .venv/.
# `make lint` also needs Node 18.18+ and npm.
PYTHON ?= python3
UV := .tools/bin/uv
RUN := $(UV) run --quiet --all-extras
ESLINT := .tools/eslint/node_modules/.bin/eslint

.PHONY: demo install test test-long test-slow lint benchmark

demo: install
	@$(RUN) dicomseek demo

install: $(UV)
	$(UV) sync --quiet --all-extras --python "$$($(PYTHON) -c 'import sys; print(sys.executable)')"
	@# uv compiles only the dependencies, and where Python may not write bytecode each start would compile the rest.
	@.venv/bin/python -m compileall -q build/__editable__.*

test: install
	$(RUN) pytest -n 3 --dist loadgroup --no-loadscope-reorder

test-long: install
	$(RUN) pytest -m "long and not slow and not alone" -n 3 --dist loadgroup
	$(RUN) pytest -m "long and alone"

test-slow: install
	$(RUN) pytest -m slow

lint: install $(ESLINT)
	$(ESLINT) --max-warnings 0 server
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports

benchmark: install
	$(RUN) python -m benchmarks

$(UV):
	$(PYTHON) scripts/get_uv.py .tools

# ESLint 10 does not run on the Node 18 of Debian 12.
$(ESLINT): Makefile
	@command -v npm >/dev/null || { echo "make lint needs Node 18.18 or later, and npm, for ESLint." >&2; exit 1; }
	npm install --prefix .tools/eslint --no-package-lock --no-audit --no-fund --ignore-scripts --loglevel error \
		"eslint@~9.39" "@eslint/js@~9.39" "globals@16"
	@touch $@
