# A light, stiff wall bracket, with CalculiX:  orchestrator run examples/bracket/campaign.yaml
name: bracket

variables:
  root: {min: 40, max: 120, unit: mm}             # the height at the wall
  tip: {min: 12, max: 60, unit: mm}
  rail: {min: 5, max: 25, unit: mm}               # above and below the window
  heel: {min: 8, max: 60, unit: mm}               # solid, before the window
  nose: {min: 15, max: 90, unit: mm}              # solid, after it
  plate: {values: [3, 4, 5, 6, 8, 10], unit: mm}  # stock thicknesses
  material:
    choices:                                      # kg/mm³ and MPa
      steel: {density: 7.85e-6, modulus: 210000, strength: 355}
      aluminium: {density: 2.7e-6, modulus: 70000, strength: 240}
      titanium: {density: 4.43e-6, modulus: 114000, strength: 830}
constants: {length: 200, divisions: 2, pull: 1000, down: 2500, side: 40}

formulas:
  near_gap: root + (tip - root) * heel / length - 2 * rail
  far_gap: tip + (root - tip) * nose / length - 2 * rail
  narrowest: min(near_gap, far_gap)
  window: (near_gap + far_gap) / 2 * (length - heel - nose)
  mass: density * plate * ((root + tip) / 2 * length - window)
  tip_nodes: 2 * (3 * divisions + 1)
  node_pull: pull / tip_nodes
  node_down: -down / tip_nodes
  node_side: side / tip_nodes
  safety: strength / stress

objectives:
  mass: {goal: minimize, reference: 0.6, unit: kg}
  sag: {goal: minimize, reference: 1.5, unit: mm}
constraints:
  narrowest: {min: 8, unit: mm}                   # the cutter must fit the window
  safety: {min: 2}

# For a front that holds as it is built, take the marks off these lines, double the budget, and resume.
# scatter: {root: 0.3, tip: 0.3, rail: 0.3, plate: {within: 0.15}, down: 3%}
# yield: 0.99

oracles:
  static:
    steps: [python3 -S mesh.py, ccx bracket]
    templates: [bracket.inp]
    outputs:
      stress: {file: bracket.dat, after: stresses, column: 3, take: absmax}   # along the bracket
      sag: {file: bracket.dat, after: displacements, column: 3, take: absmax}
      equations: {regex: 'number of equations\s+(\d+)'}                       # only recorded
    workers: 2
    timeout: 2m

budget: {cost: 40}
