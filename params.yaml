# A firesite study. Change a value and run `dvc repro`; only what it affects is run again.
# Keep the keys that are here, since DVC tracks them. Add any other from docs/reference/params.md.

study:
  name: "Demo city (simulated)"   # the report's title
  timezone: auto                  # such as America/New_York
  holdout_months: 12              # the last months, which test the advice

inputs:
  incidents:                      # the calls; `firesite inspect FILE` shows how they are read
    path: data/raw/acquired/incidents.csv
    where: {"Call Type": [Fire]}
  roads:                          # the streets
    path: data/raw/acquired/roads.osm.pbf
  stations:                       # today's stations, as {path: FILE}
    path: data/raw/acquired/stations.csv
  boundary:                       # the area to plan for; without it, the calls' outline
    path: data/raw/acquired/boundary.geojson
  districts: null                 # the areas by which figures are given
  fleet: null                     # today's units; without it, they are found in the calls
  pois:
    - {path: data/raw/acquired/pois.csv}

standards: null                   # nfpa_1710, nfpa_1720 or a list; null is one for all calls

costs:
  currency: null                  # such as USD
  station_a_year: null            # a new building
  unit_a_year: {}                 # crewed day and night, as {engine: 2500000}
  budget_a_year: null             # what there is to spend; below zero, a saving to find

demand:
  cell_size_m: 500                # the side of a cell of the grid
  bandwidth_m: auto               # how far the kernel density spreads a call
  max_units: 20                   # no call counts as more trucks than this

candidates:
  spacing_m: 600                  # the least distance between new sites
  road_classes: [primary, secondary, tertiary]  # the roads on which a station may stand

model:
  question: relocate              # baseline, relocate, add or design
  count: 4                        # the stations to move or to add, or to have in a design
  objective: cost                 # cost is the paper's; on_time brings most calls on time
  response_standard_min: 6        # the minutes of travel that are on time

  # The rest is seldom changed, and begins with the paper's costs.
  station_cost: 500
  truck_cost: 25
  travel_cost: 5
  overtime_cost: 50
  shortage_cost: 100
  min_trucks: 1
  max_trucks: 6
  calls_per_truck: 30
  horizon_months: 1
  allocation: fractional
  target_share: 0.9

solver:
  method: heuristic
  backend: cbc
  neighbors: 15
  gap: 0.0001
  time_limit_s: 120
travel:
  provider: network
  cutoff_min: null
  base_url: null
  edition: 1
  nearest_sites: null
  columns: {}
  periods:                        # {} takes the usual hours and speeds of that name
    weekday_morning: {}
    weekday_evening: {}
    weekday_offpeak: {}
    weekend_morning: {}
    weekend_evening: {}
    weekend_offpeak: {}
format_version: 2
acquire:
  simulate:
    units: true
forecast: {}
network: {}
records: {}
service: {}
coverage: {}
replay: {}
choices: {}
staffing: {}
report: {}
sharing: {}
