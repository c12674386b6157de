# An example for the simulated city.
name: While station 7 is rebuilt
changes:
  - close: {station: 7, units_to: 8}
