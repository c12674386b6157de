# Written by firesite, which keeps it in step with params.yaml unless you edit it.
# `firesite sync` writes it anew. Checksum: 62b7393a5bcd
stages:
  acquire:
    desc: Generate the simulated city, or download the inputs that ask for it.
    cmd: firesite stage acquire
    params: [acquire]
    deps: [pipeline, stages]
    outs: [data/interim/made_from/acquire.json, {data/raw/acquired: {persist: true}}]
  ingest:
    desc: Read the incidents, stations, points of interest and area into one metric CRS.
    cmd: firesite stage ingest
    params: [study, inputs, demand.max_units]
    deps: ["${inputs.incidents.path}", "${inputs.roads.path}", data/raw/acquired/stations.csv,
      data/raw/acquired/boundary.geojson, data/raw/acquired/pois.csv, pipeline, stages]
    outs: [data/interim/study.gpkg, data/interim/study.json, data/interim/calls.parquet,
      data/interim/units_sent.parquet, data/interim/remainder_calls.parquet,
      data/interim/remainder_units.parquet, data/interim/population.parquet,
      data/interim/made_from/ingest.json]
  network:
    desc: Build the drivable road network, and fit its speeds to the recorded arrival times.
    cmd: firesite stage network
    params: [network, travel, inputs.roads]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/calls.parquet,
      data/interim/units_sent.parquet, "${inputs.roads.path}", pipeline, stages]
    outs: [data/interim/network.gpkg, data/interim/network.json, data/interim/driving.json,
      data/interim/calibration.json, data/interim/made_from/network.json]
  grid:
    desc: Lay the demand cells over the area, and place its residents.
    cmd: firesite stage grid
    params: [network, demand.cell_size_m]
    deps: [data/interim/study.gpkg, data/interim/network.gpkg, data/interim/network.json, pipeline,
      stages]
    outs: [data/interim/grid.gpkg, data/interim/residents.parquet, data/interim/made_from/grid.json]
  demand:
    desc: Turn incidents into a demand surface for each month, and summarise each cell.
    cmd: firesite stage demand
    params: [demand]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/network.gpkg,
      data/interim/grid.gpkg, pipeline, stages]
    outs: [data/interim/demand.gpkg, data/interim/demand.tif, data/interim/demand_monthly.parquet,
      data/interim/demand.json, data/interim/made_from/demand.json]
  candidates:
    desc: Choose the sites on offer.
    cmd: firesite stage candidates
    params: [candidates, network]
    deps: [data/interim/study.gpkg, data/interim/network.gpkg, data/interim/network.json, pipeline,
      stages]
    outs: [data/interim/candidates.gpkg, data/interim/made_from/candidates.json]
  travel:
    desc: Find the travel times from every site to every cell, in each period of the week.
    cmd: firesite stage travel
    params: [network, travel.periods, travel.provider, travel.cutoff_min, travel.columns,
      travel.base_url, travel.edition, travel.nearest_sites, study.timezone]
    deps: [data/interim/network.gpkg, data/interim/grid.gpkg, data/interim/candidates.gpkg,
      data/interim/driving.json, pipeline, stages]
    outs: [data/interim/travel, data/interim/made_from/travel.json]
  travel_stats:
    desc: Summarise each pair's travel times over the periods.
    cmd: firesite stage travel_stats
    params: [travel]
    deps: [data/interim/travel, data/interim/calibration.json, pipeline, stages]
    outs: [data/interim/travel_stats.parquet, data/interim/travel_periods.parquet,
      data/interim/travel.json, data/interim/made_from/travel_stats.json,
      {data/interim/travel_store.sqlite: {persist: true}}]
  behaviour:
    desc: Find the fleet and fit how its units respond, from all the calls and from the training ones.
    cmd: firesite stage behaviour
    params: [inputs, replay, travel.provider, travel.periods]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/calls.parquet,
      data/interim/units_sent.parquet, data/interim/network.gpkg, data/interim/network.json,
      data/interim/grid.gpkg, data/interim/candidates.gpkg, data/interim/driving.json,
      data/interim/travel_periods.parquet, data/interim/remainder_calls.parquet,
      data/interim/remainder_units.parquet, pipeline, stages]
    outs: [data/interim/behaviour.json, data/interim/training_behaviour.json,
      data/interim/station_routes.npz, {data/processed/fleet.csv: {persist: true}},
      data/interim/crews.csv, data/interim/made_from/behaviour.json]
  today:
    desc: Measure today's service from the records alone, as tables and a workbook.
    cmd: firesite stage today
    params: [service, replay, standards, records, coverage, study.name, model.response_standard_min,
      model.target_share, travel.provider, travel.periods]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/calls.parquet,
      data/interim/units_sent.parquet, data/interim/network.gpkg, data/interim/network.json,
      data/interim/grid.gpkg, data/interim/candidates.gpkg, data/interim/driving.json,
      data/interim/travel_periods.parquet, data/interim/behaviour.json,
      data/interim/training_behaviour.json, data/interim/station_routes.npz,
      data/interim/remainder_calls.parquet, data/interim/remainder_units.parquet, pipeline, stages]
    outs: [{data/processed/today: {persist: true}}, data/interim/today,
      {data/processed/today.xlsx: {persist: true}}, data/interim/made_from/today.json]
  solve:
    desc: Choose the stations, fleets and districts. The model is `pipeline.model.solving.solve`.
    cmd: firesite stage solve
    params: [model, solver]
    deps: [data/interim/study.json, data/interim/candidates.gpkg, data/interim/demand.gpkg,
      data/interim/demand_monthly.parquet, data/interim/demand.json,
      data/interim/travel_stats.parquet, data/interim/travel_periods.parquet,
      data/interim/travel.json, pipeline, stages]
    outs: [{data/processed/plan.json: {persist: true}},
      {data/processed/assignment.csv: {persist: true}}, {data/processed/plan.gpkg: {persist: true}},
      data/interim/made_from/solve.json]
  evaluate:
    desc: Test the model on the held-out calls, and judge the plan by a replay and by travel alone.
    cmd: firesite stage evaluate
    params: [model, solver, network, costs, replay, standards, records, coverage, travel.provider,
      travel.periods]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/calls.parquet,
      data/interim/units_sent.parquet, data/interim/network.gpkg, data/interim/network.json,
      data/interim/grid.gpkg, data/interim/candidates.gpkg, data/interim/driving.json,
      data/interim/travel_periods.parquet, data/interim/behaviour.json,
      data/interim/training_behaviour.json, data/interim/station_routes.npz,
      data/interim/demand.gpkg, data/interim/demand_monthly.parquet, data/interim/demand.json,
      data/interim/travel_stats.parquet, data/interim/travel.json, data/interim/calibration.json,
      data/processed/plan.json, data/processed/assignment.csv, pipeline, stages]
    outs: [{data/processed/replay: {persist: true}}, data/interim/evaluation,
      data/interim/made_from/evaluate.json]
    metrics: [{data/processed/metrics.json: {persist: true}}]
  advice:
    desc: Weigh the options, recommend one, and say where its units should stand.
    cmd: firesite stage advice
    params: [model, solver, choices, staffing, costs, network, replay, standards, records, coverage,
      travel.provider, travel.periods]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/calls.parquet,
      data/interim/units_sent.parquet, data/interim/network.gpkg, data/interim/network.json,
      data/interim/grid.gpkg, data/interim/candidates.gpkg, data/interim/driving.json,
      data/interim/travel_periods.parquet, data/interim/behaviour.json,
      data/interim/training_behaviour.json, data/interim/station_routes.npz,
      data/interim/demand.gpkg, data/interim/demand_monthly.parquet, data/interim/demand.json,
      data/interim/travel_stats.parquet, data/interim/travel.json, data/interim/calibration.json,
      data/processed/plan.json, data/processed/assignment.csv, pipeline, stages]
    outs: [{data/processed/recommended: {persist: true}}, {data/processed/options: {persist: true}},
      {data/processed/advice.json: {persist: true}}, {data/processed/frontier.csv: {persist: true}},
      data/interim/made_from/advice.json]
  report:
    desc: Replay the study's own scenarios, and write the report as a page, a document and a workbook.
    cmd: firesite stage report
    params: [{params.yaml: null}]
    deps: [data/interim/study.gpkg, data/interim/study.json, data/interim/calls.parquet,
      data/interim/units_sent.parquet, data/interim/network.gpkg, data/interim/network.json,
      data/interim/grid.gpkg, data/interim/candidates.gpkg, data/interim/driving.json,
      data/interim/travel_periods.parquet, data/interim/behaviour.json,
      data/interim/training_behaviour.json, data/interim/station_routes.npz,
      data/interim/demand.gpkg, data/interim/demand_monthly.parquet, data/interim/demand.json,
      data/interim/travel_stats.parquet, data/interim/travel.json, data/interim/calibration.json,
      data/processed/plan.json, data/processed/assignment.csv, data/interim/today,
      data/processed/replay, data/interim/evaluation, data/processed/metrics.json,
      data/interim/made_from, data/processed/recommended, data/processed/options,
      data/processed/advice.json, data/processed/frontier.csv, data/interim/remainder_calls.parquet,
      data/interim/remainder_units.parquet, scenarios, pipeline, stages]
    outs: [{data/processed/report.html: {persist: true}},
      {data/processed/report.docx: {persist: true}}, {data/processed/report.xlsx: {persist: true}},
      {data/processed/figures: {persist: true}}, {data/processed/annex.html: {persist: true}},
      {data/processed/options.csv: {persist: true}}, {data/processed/scenarios: {persist: true}}]
plots:
  - coverage:
      x: minutes
      y: {data/interim/evaluation/coverage.csv: [today, plan]}
      title: "Share of held-out incidents reached"
  - monthly_cost:
      x: month
      y: {data/interim/evaluation/monthly_cost.csv: [today, plan]}
      title: "The paper's cost: planned trips, and each interval's shortage"
