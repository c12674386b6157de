"""The location model and its solvers. Nothing here imports a GIS library."""
