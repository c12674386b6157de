"""The statement of a location problem and of its answer. No solver lives here.

`settings` holds the user's choices, `objective_registry` describes the objectives, and
`tables.check_tables` reads the inputs. `rules` and `objectives` turn these into a
`problem.Problem`. The answer is a `plan.Plan`, which `audit` checks.
"""
