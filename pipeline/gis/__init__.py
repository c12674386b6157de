"""Write and read GeoPackages that open in QGIS with their descriptions and styles.

`geopackage.write_geopackage` and `geopackage.read_layer` are the way in. `catalog` lists each
file's layers and columns, `styles` colours them, and `geometry.coordinates` turns a layer into an
array.
"""
