"""The registry is the one place that tells objectives apart by name."""

import ast
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from pipeline.model import settings
from pipeline.model.settings import OBJECTIVES, ObjectiveName

REGISTRY = Path(settings.__file__)


def is_objective(node):
    return getattr(node, "attr", getattr(node, "id", None)) in ("objective", "minimises")


def string_literals(nodes):
    parts = (part for node in nodes for part in getattr(node, "elts", [node]))
    constants = (part.value for part in parts if isinstance(part, ast.Constant))
    return {value for value in constants if isinstance(value, str)}


def lines_comparing_names(source):
    """Return the lines that compare an objective with a string, or anything with its name."""
    lines = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare):
            operands = [node.left, *node.comparators]
        elif isinstance(node, ast.Match):
            patterns = (part for case in node.cases for part in ast.walk(case.pattern))
            operands = [node.subject, *patterns]
        else:
            continue
        literals = string_literals(operands)
        if literals & set(OBJECTIVES) or (literals and any(map(is_objective, operands))):
            lines.append(node.lineno)
    return lines


def test_only_the_registry_compares_an_objectives_name():
    sources = sorted(set(REGISTRY.parent.rglob("*.py")) - {REGISTRY})
    assert "solving.py" in [path.name for path in sources]
    comparisons = [
        f"{path}:{line}"
        for path in sources
        for line in lines_comparing_names(path.read_text(encoding="utf-8"))
    ]
    assert not comparisons, "read a field of ObjectiveSpec instead"


@pytest.mark.parametrize(
    "source",
    [
        "model.objective == 'cost'",
        "'misspelt' != plan.minimises",
        "objective in ('coverage', 'backup')",
        "name == 'on_time'",
        "match model.objective:\n case 'cost' | 'backup': pass",
    ],
)
def test_each_form_of_comparison_is_noticed(source):
    assert lines_comparing_names(source) == [1]


def test_the_registry_lists_every_name_in_order():
    assert tuple(OBJECTIVES) == get_args(ObjectiveName)


def test_the_registry_is_light_to_import():
    code = f"import sys, {settings.__name__}; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"numpy", "pandas"} & set(run.stdout.split())
