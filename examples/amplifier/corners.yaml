# The amplifier at 27 corners:  orchestrator run examples/amplifier/corners.yaml
name: amplifier_corners

variables:
  r_top: {min: 50e3, max: 200e3, log: true, unit: Ω}
  r_bottom: {min: 15e3, max: 50e3, log: true, unit: Ω}
  r_collector: {min: 1e3, max: 20e3, log: true, unit: Ω}
  r_emitter: {min: 50, max: 2e3, log: true, unit: Ω}
  r_follower: {min: 1e3, max: 30e3, log: true, unit: Ω}
  area: {min: 0.5, max: 8, log: true}
cases:
  corners:
    beta: [120, 180, 270]
    supply: [4.75, 5, 5.25]
    temperature: [0, 27, 70]

objectives:
  gain: {goal: maximize, reference: 10, unit: dB}
  power: {goal: minimize, reference: 10e-3, unit: W}
constraints:
  bandwidth: {min: 5e6, unit: Hz}
  vout: {min: 1.0, max: 3.6, unit: V}         # room for the signal to swing
  noise: {max: 7.5e-6, unit: V}               # rms at the input

oracles:
  op:
    command: ngspice -b op.cir
    templates: [op.cir, circuit.inc]
    outputs:
      power: {regex: 'power\s*=\s*(\S+)'}
      vout: {regex: 'vout\s*=\s*(\S+)'}
    workers: 2
    cases: corners
    timeout: 1m
  ac:
    command: ngspice -b ac.cir
    templates: [ac.cir, circuit.inc]
    outputs:
      gain: {regex: 'gain\s*=\s*(\S+)'}
      bandwidth: {regex: 'bandwidth\s*=\s*(\S+)'}
    workers: 2
    cases: corners
    timeout: 1m
  noise:
    command: ngspice -b noise.cir
    templates: [noise.cir, circuit.inc]
    outputs:
      noise: {regex: 'inoise_total\s*=\s*(\S+)'}
    cases: corners
    timeout: 1m

initial:
  baseline: {r_top: 100e3, r_bottom: 22e3, r_collector: 4.7e3, r_emitter: 470, r_follower: 4.7e3, area: 1}
budget: {cost: 800}
