"""Replay recorded calls through a fleet of units, and check the result against the records.

This is a discrete-event simulation of dispatch. `fit.fitting.fit_behaviour` learns a department's
`Behaviour` from its training calls. `replay.Replay` then answers a sample of calls with any
`Deployment` of stations and units, and `summary.summarise_replay` compares deployments with each
other and with the records.

A *need* is one unit of some type that a call requires. A type's *kind* is its number in the
engine's arrays. A *posted* unit waits on the street and has no station.
"""
