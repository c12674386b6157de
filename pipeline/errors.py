"""Errors that a user can act on. Each message names the cause and the fix."""


class FiresiteError(Exception):
    """The base class. The command prints such an error without a traceback and exits with 2."""


class InputError(FiresiteError, ValueError):
    """A file, table or setting cannot be used as it is."""


class InfeasibleError(FiresiteError):
    """No plan meets the constraints of the question."""


class SolverError(FiresiteError):
    """The solver failed, ran out of time with no plan, or gave a plan that failed its audit."""


class ServiceError(FiresiteError):
    """An outside service refused a request or did not finish it."""
