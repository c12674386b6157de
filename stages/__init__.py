"""One module a DVC stage, with the study folder and the command below. Not a public API."""

__version__ = "0.2.0"
