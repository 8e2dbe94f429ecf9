# Balances a rotor with the least weight, on a BoTorch model with a custom GPyTorch kernel.
name: custom_kernel
variables:
  angle: {min: 0, max: 360, unit: deg}
  weight: {min: 0, max: 10, unit: g}
objectives:
  vibration: {goal: minimize, unit: mm/s, reference: 2.5}
  weight: {goal: minimize, reference: 10}
oracles:
  rig: {python: "rotor.py:vibration", outputs: [vibration]}
strategy:
  model: {python: "kernel.py:build"}
budget: {cost: 14}
