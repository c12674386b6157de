# Written by firesite, which keeps it in step with params.yaml unless you edit it.
# `firesite sync` writes it anew. Checksum: e05ae964c33e
stages:
  acquire:
    desc: Generate the simulated city, or download the inputs that ask for it.
    cmd: python -m stages stage acquire
    params:
      - acquire
    deps:
      - pipeline/acquire/downloads.py
      - pipeline/acquire/openstreetmap.py
      - pipeline/acquire/portals.py
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/files.py
      - pipeline/limits.py
      - pipeline/model/settings.py
      - pipeline/network/settings.py
      - pipeline/reading/cells.py
      - pipeline/reading/datums.py
      - pipeline/reading/delimited.py
      - pipeline/reading/encoding.py
      - pipeline/reading/headers.py
      - pipeline/reading/json_layers.py
      - pipeline/reading/positions.py
      - pipeline/reading/records.py
      - pipeline/reading/settings.py
      - pipeline/reading/table.py
      - pipeline/reading/vector.py
      - pipeline/settings.py
      - pipeline/simulation/city.py
      - pipeline/simulation/fires.py
      - pipeline/simulation/streets.py
      - pipeline/study/area.py
      - pipeline/study/settings.py
      - pipeline/travel/settings.py
      - pipeline/web.py
      - stages/__init__.py
      - stages/acquire.py
      - stages/params.py
      - stages/study.py
    outs:
      - data/raw/acquired:
          persist: true
          cache: false
  ingest:
    desc: Read the incidents, stations, points of interest and area into one metric CRS.
    cmd: python -m stages stage ingest
    params:
      - study.crs
      - study.timezone
      - study.holdout_months
      - study.first_month
      - study.last_month
      - inputs
      - demand.max_units
    deps:
      - ${inputs.incidents.path}
      - data/raw/acquired/stations.csv
      - data/raw/acquired/boundary.geojson
      - data/raw/acquired/pois.csv
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/files.py
      - pipeline/gis/catalog.py
      - pipeline/gis/geopackage.py
      - pipeline/gis/styles.py
      - pipeline/limits.py
      - pipeline/model/settings.py
      - pipeline/network/lines.py
      - pipeline/network/noding.py
      - pipeline/network/osm.py
      - pipeline/network/settings.py
      - pipeline/network/sources.py
      - pipeline/network/ways.py
      - pipeline/reading/alarms.py
      - pipeline/reading/cells.py
      - pipeline/reading/datums.py
      - pipeline/reading/delimited.py
      - pipeline/reading/encoding.py
      - pipeline/reading/headers.py
      - pipeline/reading/incidents.py
      - pipeline/reading/json_layers.py
      - pipeline/reading/places.py
      - pipeline/reading/positions.py
      - pipeline/reading/records.py
      - pipeline/reading/responses.py
      - pipeline/reading/settings.py
      - pipeline/reading/shapes.py
      - pipeline/reading/table.py
      - pipeline/reading/times.py
      - pipeline/reading/vector.py
      - pipeline/settings.py
      - pipeline/study/area.py
      - pipeline/study/ingest.py
      - pipeline/study/months.py
      - pipeline/study/settings.py
      - pipeline/travel/settings.py
      - stages/__init__.py
      - stages/ingest.py
      - stages/params.py
      - stages/study.py
    outs:
      - data/interim/study.gpkg
      - data/interim/study.json
  network:
    desc: Build the drivable road network.
    cmd: python -m stages stage network
    params:
      - inputs.roads
      - network.speeds_kmh
    deps:
      - data/interim/study.gpkg
      - ${inputs.roads.path}
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/files.py
      - pipeline/gis/catalog.py
      - pipeline/gis/geopackage.py
      - pipeline/gis/styles.py
      - pipeline/limits.py
      - pipeline/model/settings.py
      - pipeline/network/graph.py
      - pipeline/network/lines.py
      - pipeline/network/noding.py
      - pipeline/network/osm.py
      - pipeline/network/settings.py
      - pipeline/network/sources.py
      - pipeline/network/ways.py
      - pipeline/reading/cells.py
      - pipeline/reading/datums.py
      - pipeline/reading/delimited.py
      - pipeline/reading/encoding.py
      - pipeline/reading/headers.py
      - pipeline/reading/json_layers.py
      - pipeline/reading/positions.py
      - pipeline/reading/records.py
      - pipeline/reading/settings.py
      - pipeline/reading/shapes.py
      - pipeline/reading/table.py
      - pipeline/reading/vector.py
      - pipeline/settings.py
      - pipeline/study/settings.py
      - pipeline/travel/settings.py
      - stages/__init__.py
      - stages/network.py
      - stages/params.py
      - stages/study.py
    outs:
      - data/interim/network.gpkg
      - data/interim/network.json
  grid:
    desc: Lay the demand cells over the area.
    cmd: python -m stages stage grid
    params:
      - demand.cell_size_m
      - network.max_snap_m
    deps:
      - data/interim/study.gpkg
      - data/interim/network.gpkg
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/grid.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/files.py
      - pipeline/gis/catalog.py
      - pipeline/gis/geopackage.py
      - pipeline/gis/styles.py
      - pipeline/limits.py
      - pipeline/model/settings.py
      - pipeline/network/settings.py
      - pipeline/network/snapping.py
      - pipeline/reading/encoding.py
      - pipeline/reading/settings.py
      - pipeline/settings.py
      - pipeline/study/settings.py
      - pipeline/travel/settings.py
      - stages/__init__.py
      - stages/grid.py
      - stages/params.py
      - stages/study.py
    outs:
      - data/interim/grid.gpkg
  demand:
    desc: Turn incidents into a demand surface for each month, and summarise each cell.
    cmd: python -m stages stage demand
    params:
      - demand.cell_size_m
      - demand.bandwidth_m
      - demand.kernel
    deps:
      - data/interim/study.gpkg
      - data/interim/study.json
      - data/interim/grid.gpkg
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/density.py
      - pipeline/demand/monthly.py
      - pipeline/demand/raster.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/files.py
      - pipeline/gis/catalog.py
      - pipeline/gis/geopackage.py
      - pipeline/gis/styles.py
      - pipeline/limits.py
      - pipeline/model/ambiguity.py
      - pipeline/model/settings.py
      - pipeline/network/settings.py
      - pipeline/network/snapping.py
      - pipeline/reading/encoding.py
      - pipeline/reading/settings.py
      - pipeline/settings.py
      - pipeline/study/settings.py
      - pipeline/travel/settings.py
      - stages/__init__.py
      - stages/demand.py
      - stages/params.py
      - stages/study.py
    outs:
      - data/interim/demand.gpkg
      - data/interim/demand.tif
      - data/interim/demand_monthly.parquet
      - data/interim/demand.json
  candidates:
    desc: Choose the sites on offer.
    cmd: python -m stages stage candidates
    params:
      - candidates
      - network.max_snap_m
    deps:
      - data/interim/study.gpkg
      - data/interim/network.gpkg
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/files.py
      - pipeline/gis/catalog.py
      - pipeline/gis/geopackage.py
      - pipeline/gis/styles.py
      - pipeline/limits.py
      - pipeline/model/settings.py
      - pipeline/network/candidates.py
      - pipeline/network/naming.py
      - pipeline/network/settings.py
      - pipeline/network/snapping.py
      - pipeline/network/sparse_roads.py
      - pipeline/network/ways.py
      - pipeline/reading/cells.py
      - pipeline/reading/encoding.py
      - pipeline/reading/settings.py
      - pipeline/settings.py
      - pipeline/study/settings.py
      - pipeline/travel/settings.py
      - stages/__init__.py
      - stages/candidates.py
      - stages/params.py
      - stages/study.py
    outs:
      - data/interim/candidates.gpkg
  calibrate:
    desc: Fit driving speeds to the arrival times of the training months.
    cmd: python -m stages stage calibrate
    params:
      - travel.periods
      - travel.startup_min
      - travel.access_speed_kmh
      - travel.calibration.enabled
      - network.max_snap_m
    deps:
      - data/interim/study.gpkg
      - data/interim/network.gpkg
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/files.py
      - pipeline/gis/catalog.py
      - pipeline/gis/geopackage.py
      - pipeline/gis/styles.py
      - pipeline/model/settings.py
      - pipeline/network/settings.py
      - pipeline/network/snapping.py
      - pipeline/reading/cells.py
      - pipeline/reading/encoding.py
      - pipeline/reading/settings.py
      - pipeline/settings.py
      - pipeline/study/settings.py
      - pipeline/travel/calibration.py
      - pipeline/travel/periods.py
      - pipeline/travel/routing.py
      - pipeline/travel/settings.py
      - pipeline/travel/trips.py
      - stages/__init__.py
      - stages/calibrate.py
      - stages/params.py
      - stages/study.py
    outs:
      - data/interim/driving.json
      - data/interim/calibration.json
  travel:
    foreach: ${travel.periods}
    do:
      desc: Find one period's travel times from every site to every cell.
      cmd: python -m stages stage travel ${key}
      params:
        - travel.periods.${key}
        - travel.provider
        - travel.cutoff_min
        - travel.columns
        - travel.base_url
        - travel.edition
        - travel.nearest_sites
        - network.max_snap_m
        - study.timezone
      deps:
        - data/interim/network.gpkg
        - data/interim/grid.gpkg
        - data/interim/candidates.gpkg
        - data/interim/driving.json
        - pipeline/acquire/settings.py
        - pipeline/arrays.py
        - pipeline/demand/settings.py
        - pipeline/errors.py
        - pipeline/files.py
        - pipeline/gis/catalog.py
        - pipeline/gis/geopackage.py
        - pipeline/gis/styles.py
        - pipeline/limits.py
        - pipeline/model/settings.py
        - pipeline/network/settings.py
        - pipeline/network/snapping.py
        - pipeline/reading/cells.py
        - pipeline/reading/datums.py
        - pipeline/reading/delimited.py
        - pipeline/reading/encoding.py
        - pipeline/reading/headers.py
        - pipeline/reading/json_layers.py
        - pipeline/reading/positions.py
        - pipeline/reading/records.py
        - pipeline/reading/settings.py
        - pipeline/reading/table.py
        - pipeline/reading/vector.py
        - pipeline/settings.py
        - pipeline/study/settings.py
        - pipeline/travel/crawl.py
        - pipeline/travel/labels.py
        - pipeline/travel/periods.py
        - pipeline/travel/providers/amap.py
        - pipeline/travel/providers/network.py
        - pipeline/travel/providers/osrm.py
        - pipeline/travel/providers/table.py
        - pipeline/travel/request.py
        - pipeline/travel/routing.py
        - pipeline/travel/settings.py
        - pipeline/travel/store.py
        - pipeline/web.py
        - stages/__init__.py
        - stages/params.py
        - stages/study.py
        - stages/travel.py
      outs:
        - data/interim/travel/${key}.parquet
  travel_stats:
    desc: Summarise each pair's travel times over the periods.
    cmd: python -m stages stage travel_stats
    params:
      - travel.periods
      - travel.missing
      - travel.cutoff_min
      - travel.calibration.scatter
    deps:
      - data/interim/travel
      - data/interim/calibration.json
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/files.py
      - pipeline/model/ambiguity.py
      - pipeline/model/settings.py
      - pipeline/network/settings.py
      - pipeline/reading/encoding.py
      - pipeline/reading/settings.py
      - pipeline/settings.py
      - pipeline/study/settings.py
      - pipeline/travel/settings.py
      - pipeline/travel/statistics.py
      - stages/__init__.py
      - stages/params.py
      - stages/study.py
      - stages/travel_stats.py
    outs:
      - data/interim/travel_stats.parquet
      - data/interim/travel_periods.parquet
      - data/interim/travel.json
  solve:
    desc: Choose the stations, fleets and districts.
    cmd: python -m stages stage solve
    params:
      - model
      - solver
    deps:
      - data/interim/candidates.gpkg
      - data/interim/demand.gpkg
      - data/interim/demand_monthly.parquet
      - data/interim/travel_stats.parquet
      - data/interim/travel_periods.parquet
      - data/interim/travel.json
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/files.py
      - pipeline/gis/catalog.py
      - pipeline/gis/districts.py
      - pipeline/gis/geopackage.py
      - pipeline/gis/styles.py
      - pipeline/model/ambiguity.py
      - pipeline/model/audit.py
      - pipeline/model/backend.py
      - pipeline/model/bound.py
      - pipeline/model/compiled.py
      - pipeline/model/core.py
      - pipeline/model/cover.py
      - pipeline/model/cutting_plane.py
      - pipeline/model/fast.py
      - pipeline/model/feasibility.py
      - pipeline/model/flow.py
      - pipeline/model/incumbent.py
      - pipeline/model/knapsack.py
      - pipeline/model/layouts.py
      - pipeline/model/ldr.py
      - pipeline/model/literal.py
      - pipeline/model/money.py
      - pipeline/model/plain.py
      - pipeline/model/plan.py
      - pipeline/model/problem.py
      - pipeline/model/program.py
      - pipeline/model/progress.py
      - pipeline/model/rules.py
      - pipeline/model/search.py
      - pipeline/model/settings.py
      - pipeline/model/solving.py
      - pipeline/model/stations.py
      - pipeline/model/tables.py
      - pipeline/network/settings.py
      - pipeline/reading/encoding.py
      - pipeline/reading/settings.py
      - pipeline/settings.py
      - pipeline/study/model_data.py
      - pipeline/study/settings.py
      - pipeline/travel/settings.py
      - pipeline/travel/statistics.py
      - stages/__init__.py
      - stages/load_tables.py
      - stages/params.py
      - stages/solve.py
      - stages/study.py
    outs:
      - data/processed/plan.json
      - data/processed/assignment.csv
      - data/processed/plan.gpkg
  evaluate:
    desc: Judge the plan and today's layout on the held-out months.
    cmd: python -m stages stage evaluate
    params:
      - model
      - solver
      - travel.provider
      - travel.periods
      - network.max_snap_m
    deps:
      - data/interim/study.gpkg
      - data/interim/study.json
      - data/interim/network.gpkg
      - data/interim/grid.gpkg
      - data/interim/demand.gpkg
      - data/interim/demand_monthly.parquet
      - data/interim/candidates.gpkg
      - data/interim/driving.json
      - data/interim/calibration.json
      - data/interim/travel_periods.parquet
      - data/interim/travel.json
      - data/interim/travel_stats.parquet
      - data/processed/plan.json
      - data/processed/assignment.csv
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/evaluation/accuracy.py
      - pipeline/evaluation/changes.py
      - pipeline/evaluation/comparison.py
      - pipeline/evaluation/costs.py
      - pipeline/evaluation/entrants.py
      - pipeline/evaluation/evidence.py
      - pipeline/evaluation/intervals.py
      - pipeline/evaluation/metrics.py
      - pipeline/evaluation/next_best.py
      - pipeline/evaluation/reach.py
      - pipeline/evaluation/realised_cost.py
      - pipeline/evaluation/service.py
      - pipeline/evaluation/service_tables.py
      - pipeline/evaluation/wording.py
      - pipeline/files.py
      - pipeline/gis/catalog.py
      - pipeline/gis/geopackage.py
      - pipeline/gis/styles.py
      - pipeline/model/ambiguity.py
      - pipeline/model/audit.py
      - pipeline/model/backend.py
      - pipeline/model/bound.py
      - pipeline/model/compiled.py
      - pipeline/model/core.py
      - pipeline/model/cover.py
      - pipeline/model/cutting_plane.py
      - pipeline/model/fast.py
      - pipeline/model/feasibility.py
      - pipeline/model/flow.py
      - pipeline/model/incumbent.py
      - pipeline/model/knapsack.py
      - pipeline/model/layouts.py
      - pipeline/model/ldr.py
      - pipeline/model/literal.py
      - pipeline/model/money.py
      - pipeline/model/plain.py
      - pipeline/model/plan.py
      - pipeline/model/problem.py
      - pipeline/model/program.py
      - pipeline/model/progress.py
      - pipeline/model/rules.py
      - pipeline/model/search.py
      - pipeline/model/settings.py
      - pipeline/model/solving.py
      - pipeline/model/stations.py
      - pipeline/model/tables.py
      - pipeline/network/graph.py
      - pipeline/network/settings.py
      - pipeline/network/snapping.py
      - pipeline/network/ways.py
      - pipeline/reading/cells.py
      - pipeline/reading/encoding.py
      - pipeline/reading/settings.py
      - pipeline/settings.py
      - pipeline/stored.py
      - pipeline/study/model_data.py
      - pipeline/study/settings.py
      - pipeline/travel/calibration.py
      - pipeline/travel/periods.py
      - pipeline/travel/routing.py
      - pipeline/travel/settings.py
      - pipeline/travel/statistics.py
      - pipeline/travel/trips.py
      - stages/__init__.py
      - stages/evaluate.py
      - stages/load_tables.py
      - stages/loading.py
      - stages/params.py
      - stages/study.py
    outs:
      - data/processed/evaluation
    metrics:
      - data/processed/metrics.json
  report:
    desc: Write the report, its figures and the station table.
    cmd: python -m stages stage report
    params:
      - params.yaml:
    deps:
      - data/interim/study.gpkg
      - data/interim/study.json
      - data/interim/network.gpkg
      - data/interim/grid.gpkg
      - data/interim/demand.gpkg
      - data/interim/demand_monthly.parquet
      - data/interim/candidates.gpkg
      - data/interim/driving.json
      - data/interim/calibration.json
      - data/interim/travel_periods.parquet
      - data/interim/travel.json
      - data/interim/travel_stats.parquet
      - data/processed/plan.json
      - data/processed/assignment.csv
      - data/interim/network.json
      - data/interim/demand.json
      - data/processed/metrics.json
      - data/processed/evaluation
      - pipeline/acquire/settings.py
      - pipeline/arrays.py
      - pipeline/demand/settings.py
      - pipeline/errors.py
      - pipeline/evaluation/changes.py
      - pipeline/evaluation/costs.py
      - pipeline/evaluation/entrants.py
      - pipeline/evaluation/evidence.py
      - pipeline/evaluation/intervals.py
      - pipeline/evaluation/metrics.py
      - pipeline/evaluation/reach.py
      - pipeline/evaluation/wording.py
      - pipeline/experiments/results.py
      - pipeline/files.py
      - pipeline/gis/catalog.py
      - pipeline/gis/geopackage.py
      - pipeline/gis/styles.py
      - pipeline/model/ambiguity.py
      - pipeline/model/audit.py
      - pipeline/model/backend.py
      - pipeline/model/bound.py
      - pipeline/model/compiled.py
      - pipeline/model/core.py
      - pipeline/model/cover.py
      - pipeline/model/cutting_plane.py
      - pipeline/model/fast.py
      - pipeline/model/feasibility.py
      - pipeline/model/flow.py
      - pipeline/model/incumbent.py
      - pipeline/model/knapsack.py
      - pipeline/model/layouts.py
      - pipeline/model/ldr.py
      - pipeline/model/literal.py
      - pipeline/model/money.py
      - pipeline/model/plain.py
      - pipeline/model/plan.py
      - pipeline/model/problem.py
      - pipeline/model/program.py
      - pipeline/model/progress.py
      - pipeline/model/rules.py
      - pipeline/model/search.py
      - pipeline/model/settings.py
      - pipeline/model/solving.py
      - pipeline/model/stations.py
      - pipeline/model/tables.py
      - pipeline/network/graph.py
      - pipeline/network/settings.py
      - pipeline/network/snapping.py
      - pipeline/network/sparse_roads.py
      - pipeline/network/ways.py
      - pipeline/reading/cells.py
      - pipeline/reading/encoding.py
      - pipeline/reading/settings.py
      - pipeline/report/answer.py
      - pipeline/report/basemap.py
      - pipeline/report/canvas.py
      - pipeline/report/charts.py
      - pipeline/report/findings.py
      - pipeline/report/live_map.py
      - pipeline/report/page.py
      - pipeline/report/plan_map.py
      - pipeline/report/scales.py
      - pipeline/report/templates/answer.html
      - pipeline/report/templates/evidence.html
      - pipeline/report/templates/map.html
      - pipeline/report/templates/quality.html
      - pipeline/report/templates/report.css
      - pipeline/report/templates/report.html
      - pipeline/report/templates/roads.js
      - pipeline/report/templates/travel.js
      - pipeline/report/templates/whatif.js
      - pipeline/report/whatif.py
      - pipeline/settings.py
      - pipeline/stored.py
      - pipeline/study/model_data.py
      - pipeline/study/settings.py
      - pipeline/travel/periods.py
      - pipeline/travel/routing.py
      - pipeline/travel/settings.py
      - pipeline/travel/statistics.py
      - stages/__init__.py
      - stages/load_tables.py
      - stages/loading.py
      - stages/params.py
      - stages/params_text.py
      - stages/report.py
      - stages/study.py
    outs:
      - data/processed/report.html
      - data/processed/figures
      - data/processed/stations.csv
plots:
  - coverage:
      x: minutes
      y:
        data/processed/evaluation/coverage.csv:
          - today
          - plan
      title: Share of held-out incidents reached
  - monthly_cost:
      x: month
      y:
        data/processed/evaluation/monthly_cost.csv:
          - today
          - plan
      title: "The paper's cost: planned trips, each month's shortage"
