"""The sources of travel times besides the study's own roads: the user's tables, OSRM and Amap.

`request.travel_times` is the way in. A web service is asked through `crawl`, which keeps every
answer in the `store`.
"""
