"""The formulas of the objectives.

`cost.Cost` is the paper's objective, and `service.Service` evaluates all the others.
`interface.Objective` says what the facility location solver needs of an objective.
"""
