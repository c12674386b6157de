# This one names no station, so it works in any study.
name: A fifth more calls
changes:
  - calls: {factor: 1.2}
