"""Make the HTML report, its figures, and quick pictures of any stage's output.

The report is one file that needs no network. Its Jinja templates, its style sheet and the
JavaScript of its live map are in `templates`.

The ways in are:

    `findings.Findings` holds everything that a report is made from.
    `page.draw_figures` draws the figures, and `page.render_report` makes the page.
    `sections.station_table` returns the rows of stations.csv.
    `maps.road_map` maps the effect of a change to the roads.
    `quick_look.draw_layers` and `quick_look.draw_times` draw the pictures of `firesite show`.
    `canvas.house_style` and `canvas.write_png` style and save any figure.
"""
