"""The study as DVC sees it: dvc.yaml, the pins on the code, and the user's own files."""
