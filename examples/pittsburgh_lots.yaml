# Pittsburgh, with the city's own vacant lots as the only sites. pittsburgh.yaml credits the other
# files. The lots are the City of Pittsburgh's, through WPRDC, and the tracts the US Census Bureau's.
# Then compare a few lots by their ids, as in `firesite rank 182429 175004 177995`.
study: {name: Pittsburgh, timezone: America/New_York}
inputs:
  incidents: {path: ../../shared/cities/pittsburgh/incidents.csv}
  roads: {path: ../../shared/cities/pittsburgh/roads.osm.pbf}
  stations: {path: ../../shared/cities/pittsburgh/facilities.csv, where: {type: [Firehouse]}}
  boundary: {path: ../../shared/cities/pittsburgh/boundary.zip}
  population: {path: ../../shared/cities/pittsburgh/tracts.gpkg}
  sites: {path: ../../shared/cities/pittsburgh/vacant_city_lots.csv}
demand: {cell_size_m: 330}
candidates: {road_classes: []}
model: {objective: on_time, question: add, count: 1, response_standard_min: 4}
