variables:
  inner: [60, 80]
  outer: [90, 110]
  thickness: {min: 1, max: 3, step: 0.5}
  force: [600, 1000]
  surfaces: {min: 2, max: 9, type: int}
formulas:
  mass: 7.8e-6 * pi * (outer^2 - inner^2) * thickness * (surfaces + 1)
  ring: outer - inner
  stack: (surfaces + 1) * (thickness + 0.5)
objectives:
  mass: {goal: minimize, reference: 2}
  stopping: {goal: minimize, reference: 12}
constraints:
  ring: {min: 20}
  stack: {max: 20}
  wear: {max: 0.17}
  warming: {max: 70}
oracles:
  brake: {python: "engineering.py:clutch", outputs: [stopping, wear, warming]}
budget: {cost: 40}
