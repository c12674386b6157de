PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: setup run test lint docs bench mutate wheel-check git-check

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	.venv/bin/python -m pipeline.model.warm_up
	.venv/bin/python -c "from pipeline.replay.engine import warm_up; warm_up()"
	touch $@

run: setup
	.venv/bin/dvc repro

# The tests start many processes, and none should have to compile the source again.
test: setup
	.venv/bin/python -m compileall -q firesite pipeline stages
	.venv/bin/python -m pytest --numprocesses 2 --dist worksteal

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
	.venv/bin/python -m pip install --quiet --constraint constraints.txt mutmut
	.venv/bin/mutmut run --max-children 2
	.venv/bin/mutmut results

bench: setup
	.venv/bin/python -m benchmarks $(ONLY)
