"""Inputs that are fetched or generated rather than brought."""
