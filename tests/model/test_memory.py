"""The solver keeps nothing alive once it has returned."""

import subprocess
import sys

SCRIPT = """
import gc, weakref, numpy
from pipeline.model import milp

def solve(table):
    milp._cbc_path()
    return weakref.ref(table)

table = solve(numpy.zeros(3))
gc.collect()
assert table() is None
"""


def test_the_first_use_of_pulp_does_not_hold_its_callers_tables():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
