# An invented proposal for examples/san_francisco.yaml.
name: While station 7 is rebuilt
changes:
  - open: {name: Temporary station, at: [-122.41, 37.76], units: [E07]}
  - close: {station: 7, units_to: 29}
