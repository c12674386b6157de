"""Make `python -m stages ARGS` run `firesite ARGS`, even if `firesite` is not on the PATH."""

from stages.commands.cli import program

if __name__ == "__main__":
    program()
