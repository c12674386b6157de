# An invented proposal for examples/san_francisco.yaml.
name: A weekday engine at station 3
changes:
  - add_unit: {type: engine, station: 3, crew: 4, hours: "08:00-20:00", days: mon-fri}
