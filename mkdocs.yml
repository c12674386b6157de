site_name: firesite
use_directory_urls: false # so that the built site also opens from a folder
strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
theme: {name: readthedocs, highlightjs: false} # which would be fetched from elsewhere
extra_css: [site.css]
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true, toc_depth: 3}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
nav:
  - Home: index.md
  - tutorial.md
  - How to:
      - how-to/your-own-city.md
      - how-to/new-station.md
      - how-to/budget-cut.md
      - how-to/rebuild.md
      - how-to/volunteer-town.md
      - how-to/next-month.md
      - how-to/share-and-upgrade.md
  - Reference:
      - reference/app.md
      - reference/commands.md
      - reference/params.md
      - reference/scenarios.md
      - reference/questions.md
      - reference/costs.md
      - reference/standards.md
      - reference/service.md
      - reference/future.md
      - reference/inputs.md
      - reference/addresses.md
      - reference/roads.md
      - reference/travel.md
      - reference/department.md
      - reference/coverage.md
      - reference/stages.md
      - reference/report.md
      - reference/outputs.md
      - reference/layers.md
      - reference/tables.md
      - reference/python.md
  - Methods:
      - methods/scoring.md
      - methods/advice.md
      - methods/replay.md
      - methods/demand.md
      - methods/model.md
      - methods/forecast.md
      - methods/watching.md
  - Evidence:
      - evidence/accuracy.md
      - evidence/advice.md
      - evidence/performance.md
      - evidence/paper.md
      - evidence/limitations.md
  - glossary.md
  - development.md
