# An invented proposal for examples/san_francisco.yaml. The loss falls on Twin Peaks.
name: Close station 20
changes:
  - close: 20
