# The simulated city, with two invented developments and three budgets. One development is on land
# outside the city, with no roads. Every figure here is assumed.
study: {name: Demo city (simulated)}
acquire: {simulate: {units: true}}
inputs:
  incidents: {where: {Call Type: [Fire]}}
  growth: {path: demo_developments.csv, population: 600000}
model:
  objective: on_time
  question: add
  station_cost: 8
  target_share: 0.83
  phases: [{year: 2028, budget: 8}, {year: 2031, budget: 12}, {year: 2034, budget: 12}]
  until: 2037
costs: {currency: million USD, station_price: 8}
