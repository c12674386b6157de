"""Match addresses and crossroads to positions, with no network.

`locator.Locator` is the way in. It reads the known streets, and `matching` then splits each address
with `parsing`, finds its street and places it.
"""
