"""The road network, and the sites on offer along it."""
