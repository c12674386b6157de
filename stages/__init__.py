"""DVC stages, validated params and the `firesite` command. Not a public Python API."""
