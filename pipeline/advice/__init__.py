"""Advise on a study: which option to choose, where its units should stand, and the years ahead.

The work goes in this order:

1. `layouts.ask_the_solver` puts `questions` to the solver, with every unit free.
2. `advising.advise` goes on from there with the `search`, which mixes `steps`, keeps the `limits`,
   and values its `trials` by the `estimate` on the training calls.
3. The recommendation, the `levers`, the `budget` and the `staffing` each become `options`, which
   are replayed on the latest calls. `outlook` replays the years of a forecast.

`records` holds what is stored of it, and `pipeline.report` words that.
"""
