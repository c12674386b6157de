"""Advise on a study: which option to choose, where its units should stand, and the years ahead.

The work goes in this order:

1. `layouts.ask_the_solver` puts `questions` to the solver, with every unit free.
2. `advising.advise` goes on from there with the `search`, which mixes `steps` and keeps the study's
   own `limits`. It picks them by the `screen`, and values its `trials` and their `harm` by the
   `estimate`, on training calls that are weighted for the `latest_demand`.
3. `vetting` holds the best to the safe limits, and `loosening` finds what those cost.
4. The recommendation, the `levers`, the `budget` and the `staffing` each become `options`, which
   are replayed on the latest calls. `outlook` replays the years of a forecast.

`records` holds what is stored of it, and `pipeline.report` words that.
"""
