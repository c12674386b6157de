"""Mixed-integer linear programs (MILPs), and every call to the solvers CBC and HiGHS.

Build a `program.Program`, with the shared variables of `stations`, and pass it to
`backend.solve_program`.
"""
