# San Francisco judged by NFPA 1710, with its census tracts. san_francisco.yaml credits the other
# files. The tracts are the US Census Bureau's, from the American Community Survey of 2018.
study: {name: San Francisco, timezone: America/Los_Angeles, holdout_from: 2020-04-14}
inputs:
  incidents: {path: ../../shared/cities/san_francisco/units_2020-04.csv.gz}
  roads: {path: ../../shared/cities/san_francisco/roads.graphml}
  stations: {path: ../../shared/cities/san_francisco/stations.csv}
  boundary: {path: ../../shared/cities/san_francisco/boundary.gpkg}
  districts: {path: ../../shared/cities/san_francisco/neighbourhoods.gpkg}
  population: {path: ../../shared/cities/san_francisco/tracts.gpkg, by: [median_income, fraction_poverty]}
standards: nfpa_1710
demand: {cell_size_m: 300}
candidates: {spacing_m: 400}
model: {objective: on_time, question: relocate, count: 2, response_standard_min: 4,
        horizon_months: 30}
