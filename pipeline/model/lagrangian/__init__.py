"""The fast solver of the facility location problem, built on Lagrangian relaxation.

The way in is `solver.solve_accelerated`. It combines a lower bound (`bound`), a search for plans
(`local_search`, which prices them with `layouts` and `min_cost_flow`) and branching, so that only a
small MILP (`core`) is left to solve.
"""
