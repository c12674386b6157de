# This one names no station, so it works in any study.
name: Turnout 15 s quicker
changes:
  - turnout: {by_s: -15}
