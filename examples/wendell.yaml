# Wendell, North Carolina: a rural department with two stations, 2014 to 2018, with a row for each
# unit sent. The files are expected in ../shared/cities/wake_county, beside the checkout:
#   incidents  the county's dispatch export, in dhandy2013/wake-fire-planning, BSD-2-Clause
#   stations   Wake County GIS; all 80 of the county, so most are neighbours'
#   roads      Wake County GIS; main roads only
#   population US Census Bureau, block groups of 2010
study: {name: Wendell, timezone: America/New_York}
inputs:
  incidents: {path: ../../shared/cities/wake_county/wendell_units.csv.gz, crs: "EPSG:2264"}
  roads: {path: ../../shared/cities/wake_county/roads.gpkg}
  stations: {path: ../../shared/cities/wake_county/stations.csv}
  population: {path: ../../shared/cities/wake_county/block_groups.gpkg}
# The zones are by the density of each block group.
standards: nfpa_1720
model: {objective: on_time, question: add, count: 1, response_standard_min: 4}
