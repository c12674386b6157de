"""Simulate a city's streets, stations and calls, for the demo and for tests.

`city.write_city` is the way in. It draws the `streets`, then the `fires`, and then if asked the
dispatch records of the `units`.
"""
