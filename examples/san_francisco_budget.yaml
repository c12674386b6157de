# San Francisco, with 5 million a year to spend. The prices are assumed, and not the department's.
# san_francisco.yaml says where the files come from.
study: {name: San Francisco, timezone: America/Los_Angeles, holdout_from: 2020-04-14}
inputs:
  incidents: {path: ../../shared/cities/san_francisco/units_2020-04.csv.gz}
  roads: {path: ../../shared/cities/san_francisco/roads.graphml}
  stations: {path: ../../shared/cities/san_francisco/stations.csv}
  boundary: {path: ../../shared/cities/san_francisco/boundary.gpkg}
  districts: {path: ../../shared/cities/san_francisco/neighbourhoods.gpkg}
demand: {cell_size_m: 300}
candidates: {spacing_m: 400}
# With 4 minutes of travel and 80 s of turnout, the first engine has 320 s from dispatch.
# These records are counted by the day, so the horizon is 30 days.
model: {objective: on_time, question: relocate, count: 2, response_standard_min: 4,
        horizon_months: 30}
costs:
  currency: USD
  station_a_year: 800000
  unit_a_year: {engine: 2500000}
  budget_a_year: 5000000
  measures:
    - {name: Station alerting, cost_a_year: 500000, changes: [{turnout: {by_s: -15}}]}
