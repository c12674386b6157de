# Wake Forest, North Carolina: a town with five stations, July 2012 to 2016, with a row for each
# unit sent. The files are expected in ../shared/cities/wake_county, beside the checkout:
#   incidents  the county's dispatch export, in dhandy2013/wake-fire-planning, BSD-2-Clause
#   stations   Wake County GIS; all 80 of the county, so most are neighbours'
#   roads      Wake County GIS; main roads only
study: {name: Wake Forest, timezone: America/New_York}
inputs:
  incidents: {path: ../../shared/cities/wake_county/wake_forest_units.csv.gz, crs: "EPSG:2264"}
  roads: {path: ../../shared/cities/wake_county/roads.gpkg}
  # The file has no dates. Station 4's is the one that firesite suggests from its engine's runs.
  stations: {path: ../../shared/cities/wake_county/stations.csv, opened: {WF4: 2015-07-01}}
model: {objective: on_time, question: add, count: 1, response_standard_min: 4}
