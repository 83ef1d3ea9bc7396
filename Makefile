# Needs only Python 3.11+ and make: uv goes into .tools/, the project into .venv/.
PYTHON ?= python3
UV := .tools/bin/uv
RUN := $(UV) run --quiet --all-extras

.PHONY: demo install test test-long test-slow lint benchmark

demo: install
	@$(RUN) dicomseek demo

install: $(UV)
	$(UV) sync --quiet --all-extras --python "$$($(PYTHON) -c 'import sys; print(sys.executable)')"
	@# uv compiles only the dependencies, and where Python may not write bytecode each start would compile the rest.
	@.venv/bin/python -m compileall -q build/__editable__.*

test: install
	$(RUN) pytest -n 3 --dist loadgroup

test-long: install
	$(RUN) pytest -m "long and not slow"

test-slow: install
	$(RUN) pytest -m slow

lint: install
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports

benchmark: install
	$(RUN) python -m benchmarks

$(UV):
	$(PYTHON) scripts/get_uv.py .tools
