# Fits a metal's hardening to a tensile test, on CalculiX:
#   orchestrator run examples/hardening/campaign.yaml
name: hardening

variables:                                    # of Voce's law, with a linear term
  yield_stress: {min: 150, max: 350, unit: MPa}
  saturation: {min: 30, max: 200, unit: MPa}
  rate: {min: 8, max: 80, log: true}
  slope: {min: 0, max: 800, unit: MPa}
constants: {modulus: 70000}

curves:
  force: {against: elongation, unit: N}
  measured: {against: elongation, file: test.csv, column: force}

formulas:
  misfit: rms(force - measured)
  # The flow stress at the plastic strains of the deck's table.
  flow1: yield_stress + saturation * (1 - exp(-rate * 0.005)) + slope * 0.005
  flow2: yield_stress + saturation * (1 - exp(-rate * 0.015)) + slope * 0.015
  flow3: yield_stress + saturation * (1 - exp(-rate * 0.03)) + slope * 0.03
  flow4: yield_stress + saturation * (1 - exp(-rate * 0.05)) + slope * 0.05
  flow5: yield_stress + saturation * (1 - exp(-rate * 0.08)) + slope * 0.08
  flow6: yield_stress + saturation * (1 - exp(-rate * 0.12)) + slope * 0.12
  flow7: yield_stress + saturation * (1 - exp(-rate * 0.2)) + slope * 0.2

objectives:
  misfit: {goal: minimize, unit: N}

oracles:
  tension:
    command: ccx tension
    templates: [tension.inp]
    fail_on: "*ERROR"
    outputs:
      force:                                  # the groups are the time and the force along z
        file: tension.dat
        regex: 'GRIP and time\s+(\S+)\s+\S+\s+\S+\s+(\S+)'
    timeout: 1m

budget: {cost: 20}
