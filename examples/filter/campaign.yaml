# The smallest parts with which a filter meets its mask, on ngspice:
#   orchestrator run examples/filter/campaign.yaml
name: filter

variables:
  c1: {min: 1, max: 8, log: true, unit: nF}
  l1: {min: 4, max: 18, log: true, unit: µH}
  c2: {min: 2, max: 12, log: true, unit: nF}
  l2: {min: 4, max: 18, log: true, unit: µH}
  c3: {min: 1, max: 8, log: true, unit: nF}

curves:
  gain: {against: frequency, unit: dB}
  floor: {x: [1e5, 9e5], y: [-1.5, -1.5], continuous: true}
  ceiling: {x: [2e6, 4e6, 1e7], y: [-22, -50, -50], continuous: true}

formulas:
  passband: min(gain - floor)
  stopband: max(gain - ceiling)
  inductance: l1 + l2
  capacitance: c1 + c2 + c3

objectives:
  inductance: {goal: minimize, reference: 30, unit: µH}
  capacitance: {goal: minimize, reference: 22, unit: nF}
constraints:
  passband: {min: 0, unit: dB}
  stopband: {max: 0, unit: dB}

oracles:
  ac:
    command: ngspice -b filter.cir
    templates: [filter.cir]
    outputs:
      gain: {column: vdb(out)}
    timeout: 1m

budget: {cost: 30}
