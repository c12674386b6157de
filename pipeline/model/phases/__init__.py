"""Planning in phases: which stations to open or move, and when, as one optimisation.

The way in is `schedule.solve_phases`. To compare schedules, pass the result of
`problems.formulate_phases` to `schedule.best_schedule` or `schedule.greedy_schedule`.
"""
