"""Make `python -m firesite ARGS` run `firesite ARGS`, even if that is not on the PATH."""

from stages.commands.cli import program

if __name__ == "__main__":
    program()
