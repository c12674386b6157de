"""Read roads from OpenStreetMap, GraphML, Overture or any line layer.

`sources.read_roads` is the way in. It returns `ways.Ways`, which `pipeline.network` makes a graph.
"""
