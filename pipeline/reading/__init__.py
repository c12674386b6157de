"""Read the files that fire departments and cities export, in whatever form they come.

Formats, encodings, columns, date orders and coordinate systems are detected, and the classes in
`settings` let the user override each guess. Where the values leave two readings that give different
answers, a reader raises the question in `ambiguity`. Positions are returned in WGS84.

The way in is one function for each kind of input:

    `incidents.read_incident_file` reads incidents and the units sent to them, from any number of
        files. `alarms`, `responses` and `incident_columns` choose their columns, `layouts` holds
        later exports to that choice, and `piles` finds the positions that stand for "unknown".
    `places.read_places` reads stations, candidate sites and points of interest.
    `shapes.read_polygons` and `shapes.read_districts` read areas.
    `growth.read_growth` reads planned developments.
    `table.open_table`, which all of those use, opens any file as a `Table`.
"""
