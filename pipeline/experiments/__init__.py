"""The paper's experiments, on the user's own city."""
