PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-kernel lint bench browser

demo: .venv/.host
	$(BIN)/amplease demo

test: lint browser
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# Both services on a real kernel, in QEMU. It needs root. Some steps only: make test-kernel K=heartbeat
test-kernel:
	PYTHON="$(PYTHON)" tests/kernel/run.sh $(if $(K),-k "'$(K)'")

# All of docs/benchmarks.md, or some: make bench ONLY="cell plan". DATA holds the public data sets.
bench: .venv/.dev browser
	$(BIN)/python -m benchmarks $(if $(DATA),--data "$(DATA)") $(ONLY)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests of pages need Chromium, and skip where it cannot be installed.
browser:
	@command -v chromium || command -v chromium-browser \
		|| { [ "$$(id -u)" = 0 ] && apt-get update && apt-get install -y chromium; } \
		|| echo "Install chromium to test the pages too."

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra, so that pip runs only when the dependencies change.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --editable ".[$*]"
	touch $@
