"""The solvers of the covering objectives.

`maximal.solve_cover` solves coverage and backup. `bisection.solve_worst_time` and
`bisection.solve_fewest_stations` solve the other two as series of covering problems.
"""
