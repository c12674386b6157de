"""`python -m stages ARGS` is `firesite ARGS`, with no need of the PATH."""

from stages.commands.cli import program

if __name__ == "__main__":
    program()
