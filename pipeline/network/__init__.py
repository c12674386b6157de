"""Build the road network, and choose the candidate station sites along it.

The way in, in the order of use:

    `sources.read_roads` reads any road file as `Ways`.
    `graph.build_network` turns those into a directed `Network`.
    `candidates.choose_sites` picks the nodes at which a station could stand.
    `snapping.snap` ties any other point to its nearest node.

`edits` closes and adds roads, and `overview` summarises a file for `firesite inspect`.
"""
