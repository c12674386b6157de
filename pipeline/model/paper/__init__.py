"""The paper's formulations as it writes them. They are slow, and are kept for comparison.

The ways in are `plain_form.solve_plain`, `decision_rules.solve_ldr` and
`cutting_plane.solve_cutting_plane`. Each takes the cost objective, its scaled problem, the rules,
the solver's settings and a `Progress`. Each returns a `Solution` and leaves its bound in the
`Progress`.
"""
