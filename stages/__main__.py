"""`python -m stages ARGS` is `firesite ARGS`, with no need of the PATH."""

from stages.cli import main

raise SystemExit(main())
