# What the columns of a line layer mean. To teach firesite another layer, add an entry.
#
# columns     the class column's usual names, in lower case with no spaces or marks
# classes     the values of each class, in lower case. * and ? are wildcards; `ignore` is no road
# by_name     true if the values, such as 1 to 7, mean nothing without one of those names
# needs       a value that must occur, where another schema has the same words
# refined_by  further columns that rank the ordinary roads or rule some out. A later one overrides
# rural_too   the values that stand for town streets and country roads alike
# directions  one-way marks, where they differ from the common ones below
# speed_unit  where the specification fixes it
#
# Of schemas that fit equally well, the first is taken.
schemas:
  - name: NG9-1-1  # NENA-STA-006. Its Primary is a limited-access highway
    columns: [roadclass, rdclass]
    needs: local
    by_name: true
    classes:
      motorway: [primary]
      ramp: [ramp]
      primary: [secondary]
      residential: [local, other]
      service: [service drive, alley, private, parking lot]
      ignore: [vehicular trail, walkway*, stairway, bike path*, bridle path, trail]
  - name: Geofabrik
    columns: [fclass]
    by_name: true
    speed_unit: kmh
    directions: {f: forward, t: backward}
    classes: &osm
      motorway: [motorway]
      ramp: ["*_link"]
      trunk: [trunk]
      primary: [primary]
      secondary: [secondary]
      tertiary: [tertiary]
      residential: [residential, unclassified, road]
      service: [service, living_street, busway]
      ignore: [footway, path, cycleway, pedestrian, steps, track, track_grade?, bridleway,
               construction, proposed, corridor, platform, raceway, elevator]
  - name: OpenStreetMap
    columns: [highway, class, type, roadclass]
    classes: *osm
  - name: TIGER MTFCC
    columns: [mtfcc]
    rural_too: [s1400]
    classes:
      motorway: [s1100]
      ramp: [s1630]
      primary: [s1200]
      residential: [s1400]
      service: [s1640, s1730, s1740, s1750, s1780]
      ignore: [s1500, s1710, s1720, s1810, s1820, s1830, s2000, "[chklpr][0-9][0-9][0-9][0-9]"]
  - name: TIGER MTFCC in words
    columns: [mtfcc, mtfccdesc]
    needs: local neighborhood*
    rural_too: [local neighborhood*]
    classes:
      motorway: [primary road]
      ramp: [ramp]
      primary: [secondary road]
      residential: [local neighborhood*]
      service: [service drive*, alley, private*, parking lot*]
      ignore: [vehicular trail*, walkway*, stairway, bike path*, bridle path, winter trail]
  - name: Census CFCC
    columns: [cfcc, fcc]
    rural_too: [a4?]
    classes:
      motorway: [a1?]
      ramp: [a63]
      primary: [a2?]
      secondary: [a3?]
      residential: [a0?, a4?, "a6[012]"]
      service: [a64, a70, "a7[345]"]
      ignore: [a5?, "a6[5689]", "a7[12]", "[b-fhpx][0-9][0-9]"]
  - name: US functional class  # HPMS: 1 to 7, and the older rural 1 to 9 with urban 11 to 19
    columns: &functional [fsystem, funcclass, functclass, functionalclass, funclass, fclass, fc, nfc,
                          fedfuncclass, fhwaclass, funcsys, funccls, functionalsystem]
    by_name: true
    needs: "7"
    classes:
      motorway: ["1", "2"]
      primary: ["3"]
      secondary: ["4"]
      tertiary: ["5", "6"]
      residential: ["7"]
  - name: US functional class, before 2010
    columns: *functional
    by_name: true
    needs: "1[12469]"
    classes:
      motorway: ["1", "11", "12"]
      primary: ["2", "14"]
      secondary: ["6", "16"]
      tertiary: ["7", "8", "17"]
      residential: ["9", "19"]
  - name: HERE
    columns: [funcclass]
    by_name: true
    needs: "5"
    directions: {f: forward, t: backward}
    classes: {trunk: ["1"], primary: ["2"], secondary: ["3"], tertiary: ["4"], residential: ["5"]}
  - name: NWB  # the Netherlands. Its first column says who keeps the road
    columns: [wegbehsrt, wegbeheerdersoort]
    by_name: true
    rural_too: [g, w]
    classes: {trunk: [r], primary: [p], residential: [g, w, t]}
    refined_by:
      - columns: [frc]
        classes: {primary: ["2"], secondary: ["3"], tertiary: ["4", "5"]}
      - columns: [routeltr]
        classes: {motorway: [a]}
      - columns: [bstcode, baansubsoortcode]
        classes: {ramp: [opr, afr, "vb[dikrsw]"], service: [bus, pp, pkp, pkb], ignore: [fp, vp, vz, rp, vd?, vv]}
  - name: TomTom MultiNet
    columns: [frc]
    by_name: true
    directions: {n: closed}
    classes:
      motorway: ["0"]
      trunk: ["1"]
      primary: ["2"]
      secondary: ["3"]
      tertiary: ["4", "5"]
      residential: ["6", "7"]
      service: ["8"]
      ignore: ["-1"]
  - name: USGS National Transportation Dataset
    columns: [tnmfrc]
    rural_too: ["4"]
    by_name: true
    classes:
      motorway: ["1"]
      primary: ["2"]
      secondary: ["3"]
      residential: ["4", "8"]
      ramp: ["5"]
      ignore: ["6", "7"]
  - name: Ordnance Survey
    columns: [function, roadfunction, routehierarchy, roadclassification, class]
    classes:
      motorway: [motorway]
      primary: [a road, a road primary]
      secondary: [b road, b road primary]
      tertiary: [minor road, classified unnumbered]
      residential: [local road, local access road, unclassified, not classified]
      service: [restricted local access road, "*secondary access road"]
  - name: Canada's National Road Network
    columns: [roadclass]
    classes:
      motorway: [freeway]
      trunk: [expressway / highway]
      ramp: [ramp]
      primary: [arterial]
      secondary: [collector]
      residential: [local / *]
      service: [alleyway / lane*, service, service lane, rapid transit, resource / recreation]
      ignore: [winter]
  - name: BD TOPO
    columns: [nature]
    rural_too: [route à 1 chaussée]
    refined_by:
      - columns: [importance]
        classes: {trunk: ["1"], primary: ["2"], secondary: ["3"], tertiary: ["4"], residential: ["5"], service: ["6"]}
      - columns: [etat, etatdelobjet]
        classes: {ignore: [en projet, en construction]}
      - columns: [accesvl, accesvehiculeleger]
        classes: {ignore: [physiquement impossible]}
    classes:
      motorway: [type autoroutier, autoroute, quasi-autoroute]
      ramp: [bretelle]
      primary: [route à 2 chaussées]
      tertiary: [rond-point]
      residential: [route à 1 chaussée]
      service: [route empierrée]
      ignore: [chemin, sentier, escalier, piste cyclable, bac*]
  - name: Digiroad  # Finland
    columns: [toiminnlk]
    by_name: true
    rural_too: ["5"]
    classes:
      {trunk: ["1"], primary: ["2"], secondary: ["3"], tertiary: ["4"], residential: ["5"], service: ["6"], ignore: ["7", "8"]}
    refined_by:
      - columns: [linkkityyp]
        classes: {motorway: ["1"], ramp: ["6"], ignore: ["8", "9", "12", "21"]}
  - name: ATKIS  # Germany
    columns: [wdm, widmung]
    by_name: true
    rural_too: ["1307"]
    classes:
      {motorway: ["1301"], primary: ["1303"], secondary: ["1305"], tertiary: ["1306"], residential: ["1307", "999?"]}
  - name: swissTLM3D
    columns: [objektart]
    needs: "*m strasse"
    classes:
      motorway: [autobahn]
      trunk: [autostrasse]
      ramp: [einfahrt, ausfahrt]
      primary: [10m strasse, 8m strasse]
      secondary: [6m strasse]
      residential: [4m strasse, verbindung]
      service: [3m strasse, platz, zufahrt, dienstzufahrt, raststaette]
      ignore: ["?m weg*", markierte spur, klettersteig, faehre, autozug]
  - name: US route systems  # as Wake County has them: whose route a road is
    columns: [classname, routeclass, rteclass, routetype]
    needs: "??hwy"
    classes:
      motorway: [int]
      ramp: [ramp]
      primary: ["??hwy", "??byp"]
      secondary: ["??bus", "??alt"]
      tertiary: [state]
      residential: [city, local, county, ooc]
  - name: Montreal's Géobase
    columns: [type, typvoie]
    needs: autoroute
    classes:
      motorway: [autoroute, pont-tunnel]
      ramp: [voie]
      primary: [boulevard, pont, tunnel]
      secondary: [avenue, route]
      tertiary: [rond-point, carrefour]
      residential: [rue, chemin, place, croissant, terrasse, montée, impasse, allée]
  - name: common words  # also for any value that the layer's own schema lacks
    columns: [highway, fclass, roadclass, class, roadtype, type, classe, classification, category,
              streetclass, functionalclass, funcclass, hierarchy]
    classes:
      ramp: ["*ramp*", "*_link", bretelle, slip, slip road, 匝道]
      ignore: [footway, path, cycleway, pedestrian, steps, stair*, track, bridleway, trail, walk*,
               sidewalk, footpath, bike*, construction, proposed, planned, paper*, corridor, platform,
               rail, railway, railroad, ferry]
      motorway: [motorway, autoroute, autobahn, autopista, "*freeway*", "*interstate*", expressway,
                 int, fwy, tollway, turnpike, limited access*, controlled access*, 高速, 高速公路, 快速路]
      trunk: [trunk]
      secondary: [secondary, "*minor arterial*", avenue, avenida, route, collector, landesstrasse,
                  次干道, 次干路]
      tertiary: [tertiary, "*collector*"]
      primary: [primary, boulevard, "*arterial*", major, principal, highway, us highway,
                state highway, "* highway", "*hwy", us route, state route, major road, thoroughfare,
                bundesstrasse, 主干道, 主干路]
      residential: [residential, unclassified, road, "*local*", minor, street, rue, calle, 支路,
                    residential *, neighbo*rhood*, city street, minor street, subdivision*, cul*de*sac]
      service: [service, living_street, busway, alley, ruelle, private, driveway, service *, private *,
                parking*]

directions:  # case, spaces and hyphens make no difference
  forward: ["yes", y, "true", "1", ft, f, forward, from-to, with, same direction, in direction,
            sens direct, positive, direct, one way, 1 way, with digitized, one way ft, one way from-to]
  backward: ["-1", tf, t, reverse, backward, to-from, against, opposite direction, in opposite direction,
             sens inverse, negative, inverse, against digitized, one way tf, one way to-from]
  both: ["no", "false", "0", b, both, two way, tw, both directions, both ways, double sens, unknown,
         sans objet, double, nc, 2 way, bidirectional]

# Columns of one-way marks that have a code of their own.
direction_columns:
  rijrichtng: &nwb {h: forward, t: backward, b: both, o: both}
  rijrichting: *nwb
  ajosuunta: {"2": both, "3": backward, "4": forward}  # Digiroad

# Where limits are posted in mph, drawn well inside each land border. (longitude latitude)
mph_places:
  in_fives:  # the United States, whose limits are mostly 25, 35, 45...
    - POLYGON ((-125 48.2, -122.9 48.2, -122.5 48.7, -95.3 48.7, -89.5 47.6, -84.8 46.2, -83.3 44.5,
      -83.4 42, -82.5 41.55, -80 42.2, -78.6 42.7, -78.6 43.4, -76.2 43.6, -74.6 44.75, -71.3 44.8,
      -69.3 46.9, -68.1 46.9, -67.6 44.5, -69 40, -79 24, -83 24, -97 26.4, -98.9 26.7, -100.9 29.8,
      -102.6 30.1, -104.4 30, -106.2 32.1, -111 31.7, -114.6 33, -117.5 32.7, -121 33.5, -125.5 40,
      -125 48.2))
    - POLYGON ((-168 53, -133 54.5, -131 55.5, -134.5 58.6, -141.3 60, -141.3 72, -168 72, -168 53))
    - POLYGON ((-161 18, -154 18, -154 23, -161 23, -161 18))
    - POLYGON ((-67.4 17.5, -64.5 17.5, -64.5 18.6, -67.4 18.6, -67.4 17.5))
    - POLYGON ((144 13, 146 13, 146 16, 144 16, 144 13))
  in_tens:  # the United Kingdom and its nearby islands
    - POLYGON ((-6.6 49.8, -2 49.1, -1.9 50, 1 50.8, 1.6 51.2, 2.2 53, -0.5 61, -8 58.5, -6.9 55.1,
      -6.9 54.5, -5.5 54.1, -5.2 53, -5.6 51.8, -6.6 49.8))
