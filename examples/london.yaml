# London: January to April 2017, with a row for each incident. The files are expected in
# ../shared/cities/london, beside the checkout:
#   incidents, stations  London Fire Brigade, Open Government Licence
#   roads                Department for Transport; major roads only, as straight links
study: {name: London, timezone: Europe/London}
inputs:
  incidents: {path: ../../shared/cities/london/incidents.csv.gz}
  # The layer has the major roads alone, with no classes.
  roads: {path: ../../shared/cities/london/roads.gpkg, default_class: primary}
  stations: {path: ../../shared/cities/london/stations.csv}
demand: {cell_size_m: 1000}
candidates: {spacing_m: 1500}
# The brigade aims at a mean of 6 minutes from mobilising, so that is taken as the limit.
standards: {within_s: 360}
model: {objective: on_time, question: relocate, count: 2}
