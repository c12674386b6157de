"""The paper's own formulations, as it writes them. They are slow, and kept for comparison."""
