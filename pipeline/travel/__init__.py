"""Find the travel time from each site to each cell, in each period of the week.

`request.travel_times` is the way in. It asks one of the `providers`: the study's own roads
(`roads`, `routing`), the user's matrices, or a routing service (`crawl`, `store`).
`calibration.calibrate` fits driving speeds to the recorded `trips`, and `statistics` summarises
each pair's times over the `periods`.
"""
