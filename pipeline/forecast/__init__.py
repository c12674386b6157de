"""Forecast how many calls the coming years will bring, and where, from training calls alone.

`forecasting.forecast` is the way in, and returns a `records.Forecast`. It gets the city-wide totals
from `volumes`, which backtests the `methods`. `resampling.CallPool` turns a forecast into
individual calls to replay.

A "kind" is a common type of call, or all the other types together. Each has its own forecast.
"Planned" calls are those that the study plans for; the others only keep units busy.
"""
