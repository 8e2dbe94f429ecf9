# A coating that is mixed and tested by hand, a plate of eight at a time:
#   orchestrator ask campaign.yaml --csv > plate.csv
#   python bench.py plate.csv          # stands in for the lab, and fills the sheet in
#   orchestrator tell runs/formulation --from plate.csv
name: formulation

variables:
  resin: {min: 40, max: 80, step: 0.5, unit: "%"}
  solvent: {min: 10, max: 50, step: 0.5, unit: "%"}
  silica: {min: 0, max: 10, step: 0.5, unit: "%"}
  wax: {min: 0, max: 10, step: 0.5, unit: "%"}
  plasticiser: {min: 0, max: 10, step: 0.5, unit: "%"}
  process: {choices: [oven, uv]}
  temperature: {min: 80, max: 200, step: 5, unit: °C, when: process == 'oven'}
  dose: {min: 100, max: 1000, step: 10, unit: mJ/cm², when: process == 'uv'}
groups:
  - {of: [resin, solvent, silica, wax, plasticiser], total: 100}
  - {of: [silica, wax, plasticiser], at_most: 2}

objectives: {hardness: maximize}
constraints: {viscosity: {max: 900, unit: mPa s}}

oracles:
  bench: {manual: true, outputs: [hardness, viscosity], workers: 8}

budget: {cost: 40}
initial: {designs: 8}
strategy: {rounds: true}
