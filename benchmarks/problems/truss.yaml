variables:
  a1: {min: 0.3, max: 5, log: true}
  a2: {min: 0.3, max: 5, log: true}
  a3: {min: 0.3, max: 5, log: true}
  a4: {min: 0.3, max: 5, log: true}
  a5: {min: 0.3, max: 5, log: true}
  a6: {min: 0.3, max: 5, log: true}
  a7: {min: 0.3, max: 5, log: true}
  a8: {min: 0.3, max: 5, log: true}
formulas:
  mass: a1 + a2 + a3 + a4 + 2 * a5 + sqrt(2) * (a6 + a7 + 2 * a8)
cases:
  loads: {angle: [0, 45, 90, 135, 180, 225, 270, 315], balance: [0.3, 1]}
objectives:
  mass: {goal: minimize, reference: 30}
  sway: {goal: minimize, reference: 20}
constraints:
  usage: {max: 3}
oracles:
  frame: {python: "engineering.py:truss", cases: loads, outputs: [sway, usage]}
budget: {cost: 640}
