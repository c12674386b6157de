"""Learn from the training calls how a department behaves.

The way in is `fitting.fit_behaviour`. It infers the fleet, fits the travel times and the run order,
and then tunes the result by replaying the training calls.
"""
