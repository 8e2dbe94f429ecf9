# A cold plate for a battery module: cool cells for little pump power and little mass.
# Three simulators take about 0.3, 1 and 4 seconds, and the budget is in simulator seconds.
#   orchestrator run examples/demo/campaign.yaml
name: cold-plate

variables:
  channels: {min: 4, max: 24, type: int}
  width: {min: 2, max: 12, unit: mm}
  depth: {min: 1, max: 6, unit: mm}
  wall: {min: 0.4, max: 2.5, unit: mm}
  flow: {min: 1, max: 10, unit: L/min}

formulas:
  rib: 200 / channels - width                               # the metal between two channels
  mass: 1.08e-3 * (200 * 2 * wall + channels * rib * depth) # of aluminium, 400 mm long

objectives:
  temperature: {goal: minimize, reference: 48, unit: °C}
  mass: {goal: minimize, reference: 1.2, unit: kg}
constraints:
  rib: {min: 1.5, unit: mm}
  pump_power: {max: 1.5, unit: W}
  stress: {max: 70, unit: MPa}
  bulge: {max: 6, unit: µm}

oracles:
  hydraulics: {python: "plate.py:hydraulics", outputs: [pump_power], cost: 0.3, workers: 1}
  structure: {python: "plate.py:structure", outputs: [stress, bulge], cost: 1, workers: 1}
  thermal: {python: "plate.py:thermal", outputs: [temperature], cost: 4, workers: 2}

initial:
  baseline: {channels: 8, width: 8, depth: 3, wall: 1.5, flow: 4}   # what is built today
budget: {cost: 100}
