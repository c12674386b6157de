"""DVC stages, validated params and the `firesite` command. Not a public Python API."""

__version__ = "0.1.0"
