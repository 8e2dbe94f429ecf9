# Sizes a two-transistor amplifier with ngspice:  orchestrator run examples/amplifier/campaign.yaml
name: amplifier

variables:
  r_top: {min: 50e3, max: 200e3, log: true, unit: Ω}
  r_bottom: {min: 15e3, max: 50e3, log: true, unit: Ω}
  r_collector: {min: 1e3, max: 20e3, log: true, unit: Ω}
  r_emitter: {min: 50, max: 2e3, log: true, unit: Ω}
  r_follower: {min: 1e3, max: 30e3, log: true, unit: Ω}
  area: {min: 0.5, max: 8, log: true}
constants: {supply: 5, beta: 180, temperature: 27}

objectives:
  gain: {goal: maximize, reference: 10, unit: dB}
  power: {goal: minimize, reference: 10e-3, unit: W}
constraints:
  bandwidth: {min: 5e6, unit: Hz}
  vout: {min: 1.2, max: 3.2, unit: V}         # room for the signal to swing
  noise: {max: 6.5e-6, unit: V}              # rms at the input

oracles:
  op:
    command: ngspice -b op.cir
    templates: [op.cir, circuit.inc]
    outputs:
      power: {regex: 'power\s*=\s*(\S+)'}
      vout: {regex: 'vout\s*=\s*(\S+)'}
    workers: 2
    timeout: 1m
  ac:
    command: ngspice -b ac.cir
    templates: [ac.cir, circuit.inc]
    outputs:
      gain: {regex: 'gain\s*=\s*(\S+)'}
      bandwidth: {regex: 'bandwidth\s*=\s*(\S+)'}
    workers: 2
    timeout: 1m
  noise:
    command: ngspice -b noise.cir
    templates: [noise.cir, circuit.inc]
    outputs:
      noise: {regex: 'inoise_total\s*=\s*(\S+)'}
    timeout: 1m

budget: {cost: 120}
