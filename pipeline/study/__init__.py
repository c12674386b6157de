"""Bring a study's inputs into one CRS, one area and one run of months.

`ingest.ingest` is the way in. It uses `area`, `intervals`, `growth` and `data_quality`, and returns
a `summary.StudySummary` with the layers. `sizing.suggest_params` proposes a new study's settings,
and `model_data.ModelData` holds the tables that later stages pass to the model.
"""
