PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: setup run test lint docs bench mutate wheel-check git-check spawn-check

INSTALL := .venv/bin/python -m pip install --quiet --constraint constraints.txt
# Every stage is a process of its own, and none should have to compile the source again.
COMPILE := .venv/bin/python -m compileall -q firesite pipeline stages

# All that the tests, the lint and the manual need too.
setup: .venv/installed-dev

.venv/installed: pyproject.toml constraints.txt
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	$(COMPILE)
	.venv/bin/python -m pipeline.model.warm_up
	.venv/bin/python -c "from pipeline.replay.engine import warm_up; warm_up()"
	touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) --editable ".[dev]"
	touch $@

run: .venv/installed
	$(COMPILE)
	.venv/bin/dvc repro

test: setup
	$(COMPILE)
	.venv/bin/python -m pytest --numprocesses 2 --dist worksteal

spawn-check: setup
	.venv/bin/python -m tests.spawned

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

wheel-check: setup
	.venv/bin/python -m tests.installed wheel

git-check: setup
	.venv/bin/python -m tests.installed git

docs: setup
	.venv/bin/mkdocs build

mutate: setup
	$(INSTALL) mutmut
	.venv/bin/mutmut run --max-children 2
	.venv/bin/mutmut results

bench: setup
	.venv/bin/python -m benchmarks $(ONLY)
