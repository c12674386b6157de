"""The report, its figures, and quick pictures of any stage."""
