# A firesite study. Change a value and run `dvc repro`; only what it affects is run again.
# Keep every key, since DVC tracks them. After moving an input file, run `firesite sync`.

# The version of this file's format, and of the study folder's.
format_version: 1

# The study as a whole.
study:
  # The title of maps and the report.
  name: "Demo city (simulated)"
  # A projected CRS in metres for all outputs; auto takes the local UTM zone.
  crs: auto
  # The zone of months and periods, such as America/New_York; auto takes that of the calls.
  timezone: UTC
  # The last months, kept from the model and used only to judge the plan.
  holdout_months: 12
  # The first day held out, as 2020-04-14. It overrides holdout_months.
  holdout_from: null
  # What demand is counted by: the paper's month. auto takes months wherever it can.
  interval: auto
  # A month with next to no data or positions is left out, or counted as it is.
  gaps: skip
  # The first month used, as 2015-01; null takes the first whole month in the records.
  first_month: null
  # The last month used; null takes the last whole month in the records.
  last_month: null

# Inputs that firesite makes or fetches, into data/raw/acquired.
acquire:
  # Generate a simulated city.
  simulate:
    # The same seed gives the same city.
    seed: 1
    # The city's rough radius.
    radius_km: 10.25
    # Months of incidents.
    months: 120
    # Today's stations.
    stations: 32
    # Write a row for each unit sent, with clear times and two years of medical calls.
    units: true
  # Download from OpenStreetMap.
  osm: null
  # Download incidents.
  incidents: null
  # Downloads are kept; change this number to fetch them again.
  edition: 1

# The study's files. `firesite inspect FILE` shows how one is read.
inputs:
  # Incident records.
  incidents:
    # A file, a folder, a pattern such as exports/*.csv, or a list of those.
    path: data/raw/acquired/incidents.csv
    # The layer, sheet or zip member, where the file has several.
    layer: null
    # The text encoding, such as cp1252, gbk or cp949.
    encoding: null
    # The CRS of the positions, such as EPSG:27700, or GCJ-02 or BD-09.
    crs: null
    # Keep only rows with one of these values, as {column: [values]}; null matches a blank.
    where: {"Call Type": [Fire]}
    # Leave out rows with one of these values, as {column: [values]}.
    where_not: null
    # The column of longitudes or eastings.
    x: null
    # The column of latitudes or northings.
    y: null
    # The one column that holds both, as "(lat, lon)" or WKT.
    position: null
    # The decimal mark of costs and counts, where no cell shows what 1,200 means.
    decimal_mark: null
    # The column of addresses or crossroads, or its parts in order, or `none` to match none.
    address: null
    # The column of alarm times, or [date, clock], or [year, month, day, hour, minute].
    time: null
    # Whether 04/07/2020 has the day first (dmy) or the month first (mdy).
    date_order: auto
    # The zone of times that carry no mark, where it is not the study's. Often UTC.
    timezone: null
    # Read times by the clock that they show, whatever their mark; for local times marked UTC.
    ignore_zone_marks: false
    # Whether the times are right as they are read, though the fewest calls are not at night.
    hours_are_right: false
    # Points that stand for "unknown", as [[longitude, latitude]]. Rows there have no position.
    not_at: null
    # Points that are real addresses however many calls they have, as [[longitude, latitude]].
    real_at: null
    # The column with the number of trucks sent, or `none` for one each.
    units: null
    # The incident number that folds one row a unit into incidents, or `none` to fold nothing.
    id: null
    # The column with the kind of place or incident, for the report.
    kind: null
    # The column with the time of arrival, or the time from alarm to arrival.
    arrival: null
    # The column with the time of leaving the station, or the time from alarm to leaving.
    en_route: null
    # The column with the time spent driving.
    travel_time: null
    # The unit of durations that are plain numbers.
    duration_unit: auto
    # What a duration in `arrival` counts from. auto is the alarm, if you name the column.
    arrival_from: auto
    # Whether a response of 0 s means that the unit never arrived; null goes by the values.
    zero_is_blank: null
    # The column that names the responding station.
    station: null
    # As `arrival`, for the second unit, in a file with a row an incident.
    second_arrival: null
    # The column that names the second unit's station.
    second_station: null
    # The column with the unit's name, such as E12, in a file with a row for each unit.
    unit: null
    # The column with the type of unit, such as engine or ambulance.
    unit_type: null
    # The column with the number of people on the unit.
    crew: null
    # The column with the type of call, such as medical or structure fire.
    call_type: null
    # The column with the call's priority.
    priority: null
    # The column with the time at which the unit was dispatched.
    dispatch: null
    # The column with the time at which the unit was free again.
    clear: null
    # The column of statuses, in a log with a row for each change of a unit's status, or `none`.
    status: null
    # The meaning of any status that is not recognised, as {'10-97': arrival}.
    statuses: null
    # A file of the units that were sent, or of the incidents if `path` is of the units.
    join: null
    # Whether to stop at a file that these keys do not describe. `firesite init` sets it.
    settled: false
    # The keys for each further system's files, as [{time: received, x: X, y: Y}].
    other_layouts: null
  # The road network.
  roads:
    # The file, from the study folder.
    path: data/raw/acquired/roads.osm.pbf
  # Today's stations, with any that have closed and any of the neighbours'.
  stations:
    # The file, from the study folder.
    path: data/raw/acquired/stations.csv
  # The study area; without it, an outline of the training incidents.
  boundary:
    # The file, from the study folder.
    path: data/raw/acquired/boundary.geojson
  # Places that a new station must keep away from.
  pois:
    - {path: data/raw/acquired/pois.csv}
  # Polygons in which no new station may stand.
  exclusions: []
  # Further sites on offer, such as parcels. With candidates.road_classes: [], the only ones.
  sites: null
  # Wards or neighbourhoods, for model.max_district_loss_min and the gains of each.
  districts: null
  # Named areas whose `standards` differ, such as urban and rural.
  zones: null
  # Residents, for the people within each standard, and for zones by density.
  population: null
  # Places such as hospitals, which every scenario times and a plan keeps within their limits.
  risks: null
  # Planned developments: polygons or points, with added calls a month and a first year.
  growth: null
  # Today's units: unit, type, station, crew and hours. Without it, inferred from the records.
  fleet: null
  # Address points, for rows with no position. Without them, the roads' own ranges are used.
  addresses: null
  # Addresses that were not matched, each with its `correction` or its longitude and latitude.
  address_corrections: null

# The grid and the kernel density.
demand:
  # The side of a grid cell.
  cell_size_m: 500
  # The quartic kernel's radius, or the Gaussian's sigma; auto cross-validates over months.
  bandwidth_m: auto
  # The kernel's shape; quartic is the one in GIS tools.
  kernel: quartic
  # The share of demand that lies as inputs.population does: 0 is the calls, and 1 the people.
  people_weight: 0
  # An incident counts as at most this many trucks.
  max_units: 20

# The road network.
network:
  # The speed of each class of road where a road has no sane limit of its own. Assumptions.
  speeds_kmh: {motorway: 90, ramp: 50, trunk: 70, primary: 55, secondary: 50, tertiary: 45, residential: 35, service: 20}
  # The assumed speed of a country road, where a layer such as TIGER classes it as a street.
  rural_speed_kmh: 65
  # A cell farther than this from a road is set aside; a station that far is kept as it is. On a
  # layer of main roads alone, it is widened to suit the calls.
  max_snap_m: 1000
  # The truck that OSM's limits are read for. Assumptions; 0 ignores that kind of limit.
  vehicle:
    # Lower roads, and those under 2.4 m wide, are left out.
    height_m: 3
    # Roads with a lower limit in tonnes are left out, unless they exempt some traffic.
    weight_t: 12

# Where a new station could stand.
candidates:
  # Classes of road, or values of a line layer's own class column; [] offers no corner.
  road_classes: [primary, secondary, tertiary]
  # No new station within this many metres of today's.
  station_buffer_m: 500
  # The least distance between two sites on offer.
  spacing_m: 600

# Travel times.
travel:
  # network routes on the study's roads; table reads matrices; osrm and amap ask a service.
  provider: network
  # The periods, by name. Each is a stage, travel@NAME.
  periods:
    weekday_morning: {days: [mon, tue, wed, thu, fri], hours: [[7, 10]], speed_factor: 0.8, class_factors: {motorway: 0.7, ramp: 0.7, trunk: 0.7, primary: 0.7, secondary: 0.7}}
    weekday_evening: {days: [mon, tue, wed, thu, fri], hours: [[16, 19]], speed_factor: 0.78, class_factors: {motorway: 0.66, ramp: 0.66, trunk: 0.66, primary: 0.66, secondary: 0.66}}
    weekday_offpeak: {days: [mon, tue, wed, thu, fri], hours: [[0, 7], [10, 16], [19, 24]], speed_factor: 0.88, class_factors: {}}
    weekend_morning: {days: [sat, sun], hours: [[7, 10]], speed_factor: 0.9, class_factors: {}}
    weekend_evening: {days: [sat, sun], hours: [[16, 19]], speed_factor: 0.85, class_factors: {motorway: 0.8, ramp: 0.8, trunk: 0.8, primary: 0.8, secondary: 0.8}}
    weekend_offpeak: {days: [sat, sun], hours: [[0, 7], [10, 16], [19, 24]], speed_factor: 0.92, class_factors: {}}
  # Leave out pairs that take longer. This keeps a large study small.
  cutoff_min: null
  # A pair that some periods lack is filled in from the others, or dropped.
  missing: fill
  # For network: the fixed allowance for getting up to speed, as in the ISO formula.
  startup_min: 0.65
  # For network: the speed over the straight leg from the road to a call. An assumption.
  access_speed_kmh: 25
  # Fitting to arrival times.
  calibration:
    # Fit where the records allow it, and keep the fit only if it predicts better.
    enabled: true
    # Widen each pair's spread by the observed trip-to-trip scatter.
    scatter: false
  # For table: the matrices' columns.
  columns:
    # The origin, which holds a site_id.
    site: null
    # The destination, which holds a cell_id.
    cell: null
    # The travel time.
    time: null
    # The unit of that time; auto reads it from the column's name.
    unit: auto
  # For osrm and amap: the service's address. Only amap has a default.
  base_url: null
  # For osrm and amap: the rate limit.
  requests_per_second: 3
  # For osrm and amap: stop a period's stage after this many calls; the next run resumes.
  max_calls: null
  # For osrm and amap: answers are kept; change this number to ask afresh, as after a new map.
  edition: 1
  # For osrm and amap: ask only for each cell's nearest sites, and 3 nearest stations.
  nearest_sites: null
  # For amap, which gives live traffic: what to do outside a period's hours.
  outside_period: refuse

# The question and its costs. Money is in any one unit; the paper's is 10,000 yuan.
model:
  # baseline keeps today's stations, relocate moves some, add opens more, design starts anew.
  question: relocate
  # Stations moved at most (relocate), opened (add) or in all (design; null lets cost decide).
  count: 4
  # Cost of each open station (the paper's Ms).
  station_cost: 500
  # Cost of each truck (Mv).
  truck_cost: 25
  # Cost of one call-minute of travel (theta).
  travel_cost: 5
  # Extra cost of one call-minute past the response standard (eta).
  overtime_cost: 50
  # Cost of a call that is not provided for (beta).
  shortage_cost: 100
  # Minutes of travel that count as on time (T0).
  response_standard_min: 6
  # Fewest trucks in an open station. The paper has 0.
  min_trucks: 1
  # Most trucks in a station (P).
  max_trucks: 6
  # Calls that one truck can take in one study.interval (C). An assumption.
  calls_per_truck: 30
  # Intervals (study.interval) of running cost set against building costs. The paper has 1.
  horizon_months: 1
  # whole rounds each cell's calls up to whole numbers, as the paper does.
  allocation: fractional
  # cost (the paper's), on_time, coverage, backup, mean_time, worst_time or fewest_stations.
  objective: cost
  # The share of calls that should be within the standard. fewest_stations must reach it.
  target_share: 0.9
  # For on_time: the spread of a trip's log time. null takes the study's fit, or else 0.35.
  scatter: null
  # What relocate charges for each move, in the objective's unit: money, calls or minutes.
  move_cost: 0
  # The most that the new stations' station_cost may sum to. With it, count may be null.
  budget: null
  # No cell with demand may be further than this from a station.
  max_time_min: null
  # No district's mean travel time may exceed today's by more than this.
  max_district_loss_min: null
  # Build in steps, as [{year: 2028, budget: 500}, ...]. count is then the most, or null.
  phases: null
  # The last year planned for. With phases, null is four years after the last.
  until: null

# The method and when it stops.
solver:
  # heuristic is the paper's name for the three-point model, which is exact.
  method: heuristic
  # The MILP solver.
  backend: cbc
  # Nearest sites that each cell starts with (Nc).
  neighbors: 15
  # Stop once the plan is proven within this share of the best possible.
  gap: 0.0001
  # Stop after this many seconds with the best plan so far.
  time_limit_s: 120
  # Run the paper's plain form for comparison: a fixed Nc and no acceleration.
  plain: false

# The department's own standards: nfpa_1710, nfpa_1720 or a list. null is one for all calls.
standards: null

# Which calls and times count in the tables from the records.
records:
  # Whether response times follow inputs.incidents.where, or are of all calls in the area.
  calls: planned
  # The priorities that are emergencies, or all. auto leaves out the slow and routine ones.
  emergency_priorities: [auto]
  # The types of call that are no emergencies. auto takes tests, drills and such NFIRS codes.
  routine_call_types: [auto]
  # A time outside these limits is left out of its own part, and counted.
  outliers:
    # From the call to the dispatch.
    processing_s: [0, 3600]
    # From the dispatch to leaving the station.
    turnout_s: [0, 3600]
    # The shortest and longest seconds of travel that count, from leaving to arrival.
    travel_s: [0, 3600]
    # From the call to arrival. The response on a standard's clock is held to the same.
    total_s: [0, 3600]
  # The latest of these is tested against the one before. auto takes months, or else weeks.
  period: auto

# The distances and drive times by which coverage is given.
coverage:
  # ISO's distance by road from an engine.
  engine_miles: 1.5
  # ISO's distance by road from a ladder.
  ladder_miles: 2.5
  # ISO's distance by road from any station.
  station_miles: 5
  # A place this far by road from all of today's stations is in the zone remote.
  remote_miles: 8
  # The minutes of travel at which the drive-time areas end.
  drive_min: [4, 6, 8]

# The replay of the held-out calls, and the standard that it is judged by.
replay:
  # How many times the calls are replayed; auto takes enough for the intervals.
  runs: auto
  # The same seed gives the same figures.
  seed: 0
  # When the clock starts: at the unit's dispatch, at the call, or as its travel begins.
  clock: dispatch
  # The types that count as the first and second unit; null takes the engines.
  unit_types: null
  # Without `standards`, the first unit's limit; null is model.response_standard_min plus the
  # allowances.
  first_s: null
  # Likewise the second unit's limit; null is the first's plus an allowance.
  second_s: null
  # Likewise the full force's limit.
  force_s: null
  # The people in a full force. It is timed on the calls that are sent so many.
  force_people: 16
  # The seconds of which the default limits and nfpa_1710 are made, from secondary sources.
  allowances:
    # From the call to the dispatch. It is part of a limit only if the clock starts at the call.
    processing_s: 64
    # From the dispatch to leaving the station.
    turnout_s: 80
    # The same for a medical call, in nfpa_1710.
    medical_turnout_s: 60
    # The first unit's travel in nfpa_1710. The default limit takes model.response_standard_min.
    travel_s: 240
    # How much later than the first unit the second may be.
    second_later_s: 120
    # How much later than the first unit the full force may be.
    force_later_s: 240
  # Whether the calls that inputs.incidents.where leaves out still keep units busy.
  other_calls: true
  # Whether a call waits when no unit is free. If not, it is never reached.
  queue: true
  # The address of a Dask scheduler to run on; null uses this computer's cores.
  scheduler: null
  # Assumptions, each used only where the records cannot tell.
  assumed:
    # From dispatch to leaving the station.
    turnout_s: 80
    # The standard deviation of the logarithm of a trip's time.
    scatter: 0.35
    # From arrival until the unit is free again.
    on_scene_min: 20
    # The share of the time for which a unit is out of service.
    downtime: 0.04
    # From a page that nobody answers until the next unit is paged.
    repage_s: 180
    # How much longer a neighbour's unit takes to leave than the department's own.
    aid_delay_s: 60
    # People on an engine or ladder. An ambulance is taken to have 2, and a chief's car 1.
    crew: 4

# What things cost a year, and what there is to spend. firesite assumes no price.
costs:
  # The unit of every sum here, such as USD.
  currency: null
  # The yearly cost of a new building, whether a station is opened or moved there.
  station_a_year: null
  # In place of station_a_year: a new building's price, which is paid off over life_years.
  station_price: null
  # The years over which station_price is paid off.
  life_years: null
  # The yearly interest on station_price, such as 0.04.
  interest: 0
  # The upkeep of each open station. An opening adds it, and a closure saves it.
  running_a_year: 0
  # A unit that is crewed day and night, by type, as {engine: 2500000}. Hours count pro rata.
  unit_a_year: {}
  # A crew on duty day and night, in a station that is on call. null takes an engine's price.
  crew_a_year: null
  # What may be spent a year, or below zero a saving to find. null searches for neither.
  budget_a_year: null
  # Anything else on offer, each with a name, a cost_a_year and a scenario's changes.
  measures: []

# The other objectives and numbers of changes that are set beside the plan.
choices:
  # Calls a year that a building must bring on time to repay its cost. null sets no threshold.
  worth_calls_a_year: null
  # The most time for each of these solves.
  time_limit_s: 20
  # How many ways to spend costs.budget_a_year are tried. More may do better.
  trials: 2000

# The search for how many units of each type stand in each station.
staffing:
  # Whose stations are staffed: the recommended scenario's, the solver's plan's, or today's.
  stations: recommended
  # Units more or fewer than today, by type, as {engine: 1, ladder: -1}.
  change: {}
  # A unit is moved only if its type's share on time gains more than this.
  least_gain_points: 0.1

# The report's first page.
report:
  # The unit of the model's money, such as USD or "million yuan". null shows only buildings.
  currency: null
  # Whether the first unit's limit is for model.target_share of the calls, or for their mean.
  judged_on: share

# What `dvc push` uploads. Files of single incidents stay on this computer by default.
sharing:
  # Also upload the files that hold single incidents. Run `firesite sync` after a change.
  push_records: false
