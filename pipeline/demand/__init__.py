"""Lay a grid over the study area, and estimate each cell's demand month by month.

Demand is the number of trucks sent. The way in is `grid.make_grid` and then
`monthly.estimate_demand`, which smooths the incidents with the kernel density in `density`.
`raster.write_surfaces` writes the result as a GeoTIFF.
"""
