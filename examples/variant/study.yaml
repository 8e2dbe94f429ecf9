# Step one of two: a tube that carries 2 kN. `variant.yaml` then builds on its results.
#   orchestrator run examples/variant/study.yaml
name: tube

variables:
  diameter: {min: 20, max: 80, unit: mm}
  wall: {min: 1, max: 6, unit: mm}
  taper: {min: 0.4, max: 1}
constants: {load: 2000}

objectives:
  mass: {goal: minimize, reference: 3, unit: kg}
  sag: {goal: minimize, reference: 12, unit: mm}
constraints:
  stress: {max: 240, unit: MPa}

oracles:
  beam: {python: "tube.py:bend", outputs: [mass, sag, stress], workers: 2}
budget: {cost: 30}
