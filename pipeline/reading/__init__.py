"""One reader for the files that departments export."""
