"""The sources of travel times, one module each. `pipeline.travel.request` defines them."""
