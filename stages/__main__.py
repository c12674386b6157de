"""`python -m stages ARGS` is `firesite ARGS`, with no need of the PATH."""

import gc

from stages.commands.cli import main

if __name__ == "__main__":
    code = main()
    gc.freeze()  # spare the exit a sweep of everything imported
    raise SystemExit(code)
