"""The station location model and its solvers. Only `evaluation` imports a GIS library.

The way in is `solving.solve`, which turns three tables into an audited `Plan`. These terms are used
throughout the package:

    site     A place where a station may stand. Sites are numbered by their row in the input.
    cell     A small area with demand, in calls a month. Cells are numbered in the same way.
    pair     A cell and a site with a travel time between them: one row of the travel table.
    layout   A choice of open sites, as a boolean array of shape (sites,).
    tier     A slice of a cell's demand, with one price for each call that is left unserved.
    rules    What the question allows: which sites may open, and how many (`Rules`).
    limits   The optional side constraints on budget, travel time and districts (`Limits`).
    Z, N, X  The paper's variables: whether a site is open, its trucks, and a pair's calls.
"""
