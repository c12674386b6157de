# Pittsburgh, at about the paper's size. The files are expected in ../shared/cities/pittsburgh,
# beside the checkout. Without that folder, get them from their publishers and change the paths:
#   incidents   Pittsburgh Bureau of Fire, through the Western Pennsylvania Regional Data Center
#               (WPRDC), CC BY
#   facilities  City of Pittsburgh, through WPRDC, CC BY
#   stores      Allegheny County, through WPRDC
#   boundary    City of Pittsburgh
#   roads       OpenStreetMap contributors, ODbL
study: {name: Pittsburgh, timezone: America/New_York}
inputs:
  incidents: {path: ../../shared/cities/pittsburgh/incidents.csv}
  roads: {path: ../../shared/cities/pittsburgh/roads.osm.pbf}
  stations: {path: ../../shared/cities/pittsburgh/facilities.csv, where: {type: [Firehouse]}}
  boundary: {path: ../../shared/cities/pittsburgh/boundary.zip}
  pois:
    - {path: ../../shared/cities/pittsburgh/facilities.csv, where: {type: [Senior, Pool, Rec Center]}}
    - {path: ../../shared/cities/pittsburgh/stores.csv}
demand: {cell_size_m: 330}
candidates: {spacing_m: 430}
model: {question: relocate, count: 4}
