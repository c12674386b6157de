"""Make the report, its figures, and quick pictures of any stage's output.

The report is worded once, as the blocks of `content`, and is shown as a page and as a document.

The ways in are:

    `findings.Findings` holds everything that a report is made from.
    `pictures.draw_figures` draws the figures.
    `outline.Topics` words the report, and `outline` puts the topics in order.
    `page.render_page` makes the page. Its style sheet and its map's scripts are in `templates`.
    `document.write_document` and `workbook.write_report_workbook` write the Word and Excel files.
    `maps.road_map` maps the effect of a change to the roads.
    `quick_look.draw_layers` and `quick_look.draw_times` draw the pictures of `firesite show`.
    `canvas.house_style` and `canvas.write_png` style and save any figure.
"""
