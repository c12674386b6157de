"""Read the files that fire departments and cities export, and bring them into one study.

`ingest.ingest` is the way in. It puts every input into one CRS, one area and one run of months.

Formats, encodings, columns, date orders and coordinate systems are detected, and the classes in
`settings` let the user override each guess. Where the values leave two readings that give different
answers, a reader raises the question in `ambiguity`. Readers return positions in WGS84.

    `tables.open_table` opens any file as a `Table`, for all the readers.
    `incidents`, `roads` and `addresses` each have a package.
    `places`, `shapes`, `people` and `growth` read the other inputs.
    `downloads` fetches inputs, and `demo_city` simulates them.
"""
