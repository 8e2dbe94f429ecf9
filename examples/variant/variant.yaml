# Step two of two: the same tube with a heavier load, in a third of the runs.
#   orchestrator run examples/variant/variant.yaml
name: heavier-tube

variables:
  diameter: {min: 20, max: 80, unit: mm}
  wall: {min: 1, max: 6, unit: mm}
  taper: {min: 0.4, max: 1}
constants: {load: 2600}

objectives:
  mass: {goal: minimize, reference: 3, unit: kg}
  sag: {goal: minimize, reference: 12, unit: mm}
constraints:
  stress: {max: 240, unit: MPa}

oracles:
  beam: {python: "tube.py:bend", outputs: [mass, sag, stress], workers: 2}
initial: {related: [../../runs/tube]}    # Paths start at this file.
budget: {cost: 10}
