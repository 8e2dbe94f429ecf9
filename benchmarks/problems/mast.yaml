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
constants: {points: 60}
cases:
  weather: {wind: [0, 0.4, 0.7, 1], ice: [0, 0.5, 1], swing: [-1.8, -0.6, 0.2, 0.8]}
objectives:
  mass: {goal: minimize, reference: 0.35}
  tilt: {goal: minimize, reference: 20}
constraints:
  usage: {max: 26}
oracles:
  tower: {python: "engineering.py:mast", cases: weather, outputs: [tilt, usage]}
budget: {cost: 1920}
