"""Match addresses and crossroads to positions, with no network.

`locator.Locator` is the way in. It reads the streets with `reference`, and `matching` then splits
each address with `parsing`, finds its street with `street_names`, and places it with `placing`.
`account` says what came of it.
"""
