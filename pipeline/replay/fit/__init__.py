"""Learn from the recorded calls how a department behaves.

The way in is `fitting.fit_behaviour`. It infers the fleet, fits the travel times and the run order,
and `tuning` then corrects the result by replaying those calls.
"""
