"""Implement the `firesite` command. The way in is `cli.main`.

Each sub-command is a module with a function `run(options)`, which takes the arguments that `cli`
has parsed. A module is imported only when its sub-command is called.
"""

import gc
import sys
from importlib import import_module
from types import ModuleType


def import_for_good(name: str) -> ModuleType:
    """Import a command or a stage. Modules are never garbage, so the collector is kept away."""
    if name in sys.modules:
        return sys.modules[name]
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()
