"""Sources of travel times, one module each. See `pipeline.travel.request`."""
