"""Build the road network, choose the candidate sites along it, and find the travel times.

In the order of use:

    `graph.build_network` turns roads into a directed `Network`, and `graph.snap` ties points to it.
    `candidates.choose_sites` picks the nodes at which a station could stand.
    `calibration.calibrate` fits driving speeds to the recorded trips.
    `routing`, or one of the other `providers`, times each site to each cell in each of `periods`.
    `travel_stats` gives each pair's min, max, mean and MAD over the periods.
    `router.Router` times any station to any call.
"""
