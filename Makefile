# Needs only Python 3.11+ and make: uv goes into .tools/, the project into .venv/.
PYTHON ?= python3
UV := .tools/bin/uv
RUN := $(UV) run --quiet

.PHONY: demo install test test-long test-slow lint benchmark

demo: install
	@$(RUN) dicomseek demo

install: $(UV)
	$(UV) sync --quiet --python "$$($(PYTHON) -c 'import sys; print(sys.executable)')"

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
