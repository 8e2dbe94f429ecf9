# A cantilever beam: light and stiff, without overstressing it.
name: beam

variables:
  width: [0.02, 0.1]                  # m
  height: {min: 0.02, max: 0.2}
constants: {length: 1.5, load: 2000}

objectives:
  mass: {goal: minimize, reference: 150}      # kg; the worst value of interest
  deflection: {goal: minimize, reference: 0.02}
constraints:
  stress: {max: 1.2e8}                # Pa

oracles:
  weigh:                              # a Python function
    python: beam.py:mass
    outputs: [mass]
  bend:                               # any program; values are read from what it prints
    command: python3 beam.py {{ width }} {{ height }} {{ length }} {{ load }}
    outputs:
      deflection: {regex: 'deflection = (\S+)'}
      stress: {regex: 'stress = (\S+)'}
    cost: 4
    workers: 2
    timeout: 1m

budget: {cost: 80}
