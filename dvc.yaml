# Written by firesite, which keeps it in step with params.yaml unless you edit it.
# `firesite sync` writes it anew. Checksum: babec08a52af
stages:
  pin_code:
    desc: Note each stage's code, so that an edit in the checkout reruns what it affects.
    cmd: firesite stage pin_code
    deps: [pipeline, stages]
    outs: [data/interim/code]
  acquire:
    desc: Generate the simulated city, or download the inputs that ask for it.
    cmd: firesite stage acquire
    params: [acquire]
    deps: [data/interim/code/acquire]
    outs: [data/interim/warnings/acquire.json, data/interim/made_from/acquire.json,
      {data/raw/acquired: {persist: true}}]
  ingest:
    desc: Read the incidents, stations, points of interest and area into one metric CRS.
    cmd: firesite stage ingest
    params: [study.crs, study.timezone, study.holdout_months, study.holdout_from, study.interval,
      study.gaps, study.first_month, study.last_month, inputs, demand.max_units]
    deps: ["${inputs.incidents.path}", "${inputs.roads.path}", data/raw/acquired/stations.csv,
      data/raw/acquired/boundary.geojson, data/raw/acquired/pois.csv, data/interim/code/ingest]
    outs: [data/interim/study.gpkg, data/interim/study.json, data/interim/calls.parquet,
      data/interim/units_sent.parquet, data/interim/remainder_calls.parquet,
      data/interim/remainder_units.parquet, data/interim/population.parquet,
      data/interim/warnings/ingest.json, data/interim/made_from/ingest.json]
  network:
    desc: Build the drivable road network.
    cmd: firesite stage network
    params: [inputs.roads, network]
    deps: [data/interim/study.gpkg, "${inputs.roads.path}", data/interim/code/network]
    outs: [data/interim/network.gpkg, data/interim/network.json, data/interim/warnings/network.json,
      data/interim/made_from/network.json]
  grid:
    desc: Lay the demand cells over the area, and place its residents.
    cmd: firesite stage grid
    params: [demand.cell_size_m, network.max_snap_m]
    deps: [data/interim/study.gpkg, data/interim/network.gpkg, data/interim/network.json,
      data/interim/code/grid]
    outs: [data/interim/grid.gpkg, data/interim/residents.parquet, data/interim/warnings/grid.json,
      data/interim/made_from/grid.json]
  demand:
    desc: Turn incidents into a demand surface for each month, and summarise each cell.
    cmd: firesite stage demand
    params: [demand.cell_size_m, demand.bandwidth_m, demand.kernel, demand.people_weight]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/network.gpkg,
      data/interim/grid.gpkg, data/interim/code/demand]
    outs: [data/interim/demand.gpkg, data/interim/demand.tif, data/interim/demand_monthly.parquet,
      data/interim/demand.json, data/interim/warnings/demand.json,
      data/interim/made_from/demand.json]
  candidates:
    desc: Choose the sites on offer.
    cmd: firesite stage candidates
    params: [candidates, network.max_snap_m]
    deps: [data/interim/study.gpkg, data/interim/network.gpkg, data/interim/network.json,
      data/interim/code/candidates]
    outs: [data/interim/candidates.gpkg, data/interim/warnings/candidates.json,
      data/interim/made_from/candidates.json]
  calibrate:
    desc: Fit driving speeds to the arrival times of the training months.
    cmd: firesite stage calibrate
    params: [travel.periods, travel.startup_min, travel.access_speed_kmh,
      travel.calibration.enabled, network.max_snap_m]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/calls.parquet,
      data/interim/units_sent.parquet, data/interim/network.gpkg, data/interim/code/calibrate]
    outs: [data/interim/driving.json, data/interim/calibration.json,
      data/interim/warnings/calibrate.json, data/interim/made_from/calibrate.json]
  travel:
    foreach: "${travel.periods}"
    do:
      desc: Find one period's travel times from every site to every cell.
      cmd: firesite stage travel ${key}
      params: ["travel.periods.${key}", travel.provider, travel.cutoff_min, travel.columns,
        travel.base_url, travel.edition, travel.nearest_sites, network.max_snap_m, study.timezone]
      deps: [data/interim/network.gpkg, data/interim/grid.gpkg, data/interim/candidates.gpkg,
        data/interim/driving.json, data/interim/code/travel]
      outs: ["data/interim/travel/${key}.parquet", "data/interim/warnings/travel_${key}.json",
        "data/interim/made_from/travel_${key}.json"]
  travel_stats:
    desc: Summarise each pair's travel times over the periods.
    cmd: firesite stage travel_stats
    params: [travel.periods, travel.missing, travel.cutoff_min, travel.calibration.scatter]
    deps: [data/interim/travel, data/interim/calibration.json, data/interim/code/travel_stats]
    outs: [data/interim/travel_stats.parquet, data/interim/travel_periods.parquet,
      data/interim/travel.json, data/interim/warnings/travel_stats.json,
      data/interim/made_from/travel_stats.json, {data/interim/travel_store.sqlite: {persist: true}}]
  behaviour:
    desc: Find the fleet, and fit how its units respond, from the training calls.
    cmd: firesite stage behaviour
    params: [inputs, replay.seed, replay.other_calls, replay.assumed, travel.provider,
      travel.periods]
    deps: [data/interim/study.gpkg, data/interim/calls.parquet, data/interim/units_sent.parquet,
      data/interim/network.gpkg, data/interim/network.json, data/interim/grid.gpkg,
      data/interim/candidates.gpkg, data/interim/driving.json, data/interim/travel_periods.parquet,
      data/interim/remainder_calls.parquet, data/interim/remainder_units.parquet,
      data/interim/code/behaviour]
    outs: [data/interim/behaviour.json, data/interim/station_routes.npz,
      {data/processed/fleet.csv: {persist: true}}, {data/processed/crews.csv: {persist: true}},
      data/interim/warnings/behaviour.json, data/interim/made_from/behaviour.json]
  today:
    desc: Measure today's service from the records alone, as tables and a workbook.
    cmd: firesite stage today
    params: [study.name, records, replay, standards, coverage, travel.provider, travel.periods,
      model.response_standard_min, model.target_share]
    deps: [data/interim/study.gpkg, data/interim/calls.parquet, data/interim/units_sent.parquet,
      data/interim/network.gpkg, data/interim/network.json, data/interim/grid.gpkg,
      data/interim/candidates.gpkg, data/interim/driving.json, data/interim/travel_periods.parquet,
      data/interim/study.json, data/interim/behaviour.json, data/interim/remainder_calls.parquet,
      data/interim/remainder_units.parquet, data/interim/station_routes.npz,
      data/interim/code/today]
    outs: [{data/processed/today: {persist: true}}, {data/processed/today.xlsx: {persist: true}},
      data/interim/warnings/today.json, data/interim/made_from/today.json]
  solve:
    desc: Choose the stations, fleets and districts.
    cmd: firesite stage solve
    params: [model, solver]
    deps: [data/interim/study.json, data/interim/candidates.gpkg, data/interim/demand.gpkg,
      data/interim/demand_monthly.parquet, data/interim/travel_stats.parquet,
      data/interim/travel_periods.parquet, data/interim/travel.json,
      data/interim/station_routes.npz, data/interim/code/solve]
    outs: [{data/processed/plan.json: {persist: true}},
      {data/processed/assignment.csv: {persist: true}}, {data/processed/plan.gpkg: {persist: true}},
      data/interim/warnings/solve.json, data/interim/made_from/solve.json]
  replay:
    desc: Replay the held-out calls through today's units and the plan's, and check against the records.
    cmd: firesite stage replay
    params: [replay, standards, records.emergency_priorities, records.routine_call_types, coverage,
      travel.provider, travel.periods, model.response_standard_min, model.target_share,
      costs.currency, costs.station_a_year, costs.station_price, costs.life_years, costs.interest,
      costs.running_a_year, costs.unit_a_year, costs.crew_a_year, costs.measures,
      network.max_snap_m]
    deps: [data/interim/study.gpkg, data/interim/calls.parquet, data/interim/units_sent.parquet,
      data/interim/network.gpkg, data/interim/network.json, data/interim/grid.gpkg,
      data/interim/candidates.gpkg, data/interim/driving.json, data/interim/travel_periods.parquet,
      data/interim/study.json, data/interim/behaviour.json, data/processed/plan.json,
      data/processed/assignment.csv, data/interim/station_routes.npz, data/interim/code/replay]
    outs: [{data/processed/replay: {persist: true}}, data/interim/warnings/replay.json,
      data/interim/made_from/replay.json]
  evaluate:
    desc: Judge the plan and today's layout on the held-out months.
    cmd: firesite stage evaluate
    params: [model, solver, travel.provider, travel.periods, network.max_snap_m]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/network.gpkg,
      data/interim/grid.gpkg, data/interim/driving.json, data/interim/calibration.json,
      data/interim/candidates.gpkg, data/interim/demand.gpkg, data/interim/demand_monthly.parquet,
      data/interim/travel_stats.parquet, data/interim/travel_periods.parquet,
      data/interim/travel.json, data/processed/plan.json, data/processed/assignment.csv,
      data/interim/calls.parquet, data/interim/units_sent.parquet, data/interim/demand.json,
      data/interim/behaviour.json, data/processed/replay, data/interim/code/evaluate]
    outs: [{data/processed/evaluation: {persist: true}}, data/interim/warnings/evaluate.json,
      data/interim/made_from/evaluate.json]
    metrics: [{data/processed/metrics.json: {persist: true}}]
  choices:
    desc: Weigh other layouts, the levers and any budget beside the plan, and recommend one scenario.
    cmd: firesite stage choices
    params: [model, solver, choices, costs, staffing.least_gain_points, network, replay, standards,
      records.emergency_priorities, records.routine_call_types, coverage, travel.provider,
      travel.periods]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/network.gpkg,
      data/interim/grid.gpkg, data/interim/driving.json, data/interim/calibration.json,
      data/interim/candidates.gpkg, data/interim/demand.gpkg, data/interim/demand_monthly.parquet,
      data/interim/travel_stats.parquet, data/interim/travel_periods.parquet,
      data/interim/travel.json, data/processed/plan.json, data/processed/assignment.csv,
      data/interim/calls.parquet, data/interim/units_sent.parquet, data/interim/demand.json,
      data/interim/behaviour.json, data/processed/replay, data/interim/station_routes.npz,
      data/interim/code/choices]
    outs: [{data/processed/choices: {persist: true}}, {data/processed/recommended: {persist: true}},
      {data/processed/frontier.csv: {persist: true}}, {data/processed/frontier: {persist: true}},
      data/interim/warnings/choices.json, data/interim/made_from/choices.json]
  staffing:
    desc: Search for how many units of each type should stand in each station.
    cmd: firesite stage staffing
    params: [model, staffing, replay, standards, records.emergency_priorities,
      records.routine_call_types, coverage, travel.provider, travel.periods]
    deps: [data/interim/study.gpkg, data/interim/calls.parquet, data/interim/units_sent.parquet,
      data/interim/network.gpkg, data/interim/network.json, data/interim/grid.gpkg,
      data/interim/candidates.gpkg, data/interim/driving.json, data/interim/travel_periods.parquet,
      data/interim/study.json, data/interim/behaviour.json, data/processed/plan.json,
      data/processed/assignment.csv, data/processed/choices, data/processed/recommended,
      data/interim/station_routes.npz, data/interim/code/staffing]
    outs: [{data/processed/staffing: {persist: true}}, data/interim/warnings/staffing.json,
      data/interim/made_from/staffing.json]
  scenarios:
    desc: Replay each scenario file in the study's folder scenarios, beside today.
    cmd: firesite stage scenarios
    params: [replay, standards, records.emergency_priorities, records.routine_call_types, coverage,
      travel.provider, travel.periods, model.response_standard_min, model.target_share,
      costs.currency, costs.station_a_year, costs.station_price, costs.life_years, costs.interest,
      costs.running_a_year, costs.unit_a_year, costs.crew_a_year, costs.measures, network]
    deps: [data/interim/study.gpkg, data/interim/calls.parquet, data/interim/units_sent.parquet,
      data/interim/network.gpkg, data/interim/network.json, data/interim/grid.gpkg,
      data/interim/candidates.gpkg, data/interim/driving.json, data/interim/travel_periods.parquet,
      data/interim/study.json, data/interim/behaviour.json, data/interim/station_routes.npz,
      scenarios, data/interim/code/scenarios]
    outs: [{data/processed/scenarios: {persist: true}}, data/interim/warnings/scenarios.json,
      data/interim/made_from/scenarios.json]
  report:
    desc: Write the report as a page, a Word document and a workbook, with its figures and stations.
    cmd: firesite stage report
    params: [{params.yaml: null}]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/network.gpkg,
      data/interim/grid.gpkg, data/interim/driving.json, data/interim/calibration.json,
      data/interim/candidates.gpkg, data/interim/demand.gpkg, data/interim/demand_monthly.parquet,
      data/interim/travel_stats.parquet, data/interim/travel_periods.parquet,
      data/interim/travel.json, data/processed/plan.json, data/processed/assignment.csv,
      data/interim/network.json, data/interim/demand.json, data/processed/metrics.json,
      data/processed/evaluation, data/processed/today, data/processed/replay,
      data/processed/choices, data/processed/recommended, data/processed/staffing,
      data/processed/scenarios, data/interim/warnings, data/interim/code/report]
    outs: [{data/processed/report.html: {persist: true}},
      {data/processed/report.docx: {persist: true}}, {data/processed/report.xlsx: {persist: true}},
      {data/processed/figures: {persist: true}}, {data/processed/stations.csv: {persist: true}}]
plots:
  - coverage:
      x: minutes
      y: {data/processed/evaluation/coverage.csv: [today, plan]}
      title: "Share of held-out incidents reached"
  - monthly_cost:
      x: month
      y: {data/processed/evaluation/monthly_cost.csv: [today, plan]}
      title: "The paper's cost: planned trips, and each interval's shortage"
