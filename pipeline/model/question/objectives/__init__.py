"""What a plan minimises, one module an objective."""
