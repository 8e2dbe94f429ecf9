# Shapes an airfoil for two operating points. Needs the `airfoil` extra:
#   pip install ".[airfoil]" && orchestrator run examples/airfoil/campaign.yaml
name: airfoil

variables:
  nose: [0.08, 0.22]
  waist: [0.08, 0.25]
  tail: [0.03, 0.2]
  camber_front: [0, 0.12]
  camber_mid: [0, 0.25]
  camber_aft: [-0.05, 0.25]

objectives:
  drag_cruise: {goal: minimize, reference: 0.009}
  drag_climb: {goal: minimize, reference: 0.018}
constraints:
  lift_landing: {min: 1.35}
  moment_cruise: {min: -0.09}
  thickness: {min: 0.12}

oracles:
  cruise:
    python: airfoil.py:OperatingPoint
    options: {name: cruise, reynolds: 2e6, lift: 0.2}
    outputs: [drag_cruise, moment_cruise]
  climb:
    python: airfoil.py:OperatingPoint
    options: {name: climb, reynolds: 1e6, lift: 1.1}
    outputs: [drag_climb]
  landing:
    python: airfoil.py:OperatingPoint
    options: {name: landing, reynolds: 5e5}
    outputs: [lift_landing]
  geometry:
    python: airfoil.py:Geometry
    outputs: [thickness]

budget: {cost: 160}
