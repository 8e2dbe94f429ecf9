variables:
  d1: [0.6, 1.6]
  d2: [0.5, 1.4]
  d3: [0.4, 1.2]
  d4: [0.3, 1]
  t1: [0.02, 0.12]
  t2: [0.02, 0.12]
  t3: [0.02, 0.12]
formulas:
  mass: pi * ((d1 + d2) * (2 * t1 + t2) + (d2 + d3) * 3 * t2 + (d3 + d4) * (t2 + 2 * t3)) / 18
constants: {points: 60, wind: 1, ice: 0.5, swing: 0.4}
objectives:
  mass: {goal: minimize, reference: 0.35}
  tilt: {goal: minimize, reference: 16}
constraints:
  usage: {max: 20}
oracles:
  fine: &fine {python: "engineering.py:mast", outputs: [tilt, usage], cost: 20}
  coarse: {<<: *fine, stands_in_for: fine, constants: {points: 4}, cost: 1}
budget: {cost: 800}
