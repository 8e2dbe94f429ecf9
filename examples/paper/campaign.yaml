# Sizes a two-bar truss by the paper's method, qPOTS-DOE, with an oracle for each output.
name: paper
variables:
  left: {min: 1, max: 40, unit: cm2}
  right: {min: 1, max: 40, unit: cm2}
  height: {min: 1, max: 3, unit: m}
objectives:
  mass: {goal: minimize, unit: kg}
  sag: {goal: minimize, unit: mm, reference: 6}
constraints:
  stress: {max: 160, unit: MPa}
oracles:
  scale: {python: "truss.py:mass", outputs: [mass]}
  stiffness: {python: "truss.py:sag", outputs: [sag]}
  strength: {python: "truss.py:stress", outputs: [stress]}
strategy:
  preset: paper
  verify: 0.15   # The last 15% of the budget runs every oracle at designs of the estimated front.
budget: {cost: 180}
