# Montreal, at about the paper's size. The files are expected in ../shared/cities/montreal,
# beside the checkout. Without that folder, get them from their publishers and change the paths:
#   incidents, casernes       Service de sécurité incendie de Montréal, CC BY 4.0
#   roads (Géobase), boundary Ville de Montréal, CC BY 4.0
#   hospitals, public places  Ville de Montréal open data, as collected in mudar/MontrealJustInCase
study: {name: Montréal, timezone: America/Toronto}
inputs:
  incidents: {path: ../../shared/cities/montreal/incidents.csv}
  roads:
    path: ../../shared/cities/montreal/roads.gpkg
    # The layer holds main roads only, so even a "rue" is a through street. The classes are assumed.
    classes:
      {autoroute: motorway, boulevard: primary, route: primary, avenue: secondary, rue: tertiary,
       voie: ramp, pont: primary, tunnel: primary, pont-tunnel: motorway, rond-point: tertiary,
       carrefour: tertiary}
  stations: {path: ../../shared/cities/montreal/casernes.csv, where: {DATE_FIN: [null]}}
  boundary: {path: ../../shared/cities/montreal/boundary.zip}
  pois:
    - {path: ../../shared/cities/montreal/hospitals.json}
    - {path: ../../shared/cities/montreal/public_places.json}
demand: {cell_size_m: 600}
candidates: {spacing_m: 850}
model: {question: relocate, count: 4}
