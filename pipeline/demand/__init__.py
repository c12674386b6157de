"""Estimate each grid cell's demand, month by month and in the coming years.

Demand is the number of trucks sent. `grid.make_grid` lays the cells, `density.estimate_demand`
smooths the incidents over them with a kernel density, and `raster` writes that as a GeoTIFF.

`forecasting.forecast` forecasts the calls from the training ones alone, by the methods of
`time_series`. A "kind" is a common type of call, or all the other types together, and has its own
forecast. "Planned" calls are those that the study plans for; the others only keep units busy.
"""
