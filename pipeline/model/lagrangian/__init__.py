"""The accelerator: a Lagrangian bound, a search and branching, which leave the MILP little."""
