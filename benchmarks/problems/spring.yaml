variables:
  wire: {values: [0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]}
  coil: [0.6, 3]
  turns: {min: 2, max: 40, type: int}
formulas:
  volume: pi^2 / 4 * coil * wire^2 * (turns + 2)
  index: coil / wire
  outside: coil + wire
  solid: 1.05 * (turns + 2) * wire
objectives:
  volume: {goal: minimize, reference: 30}
  stress: {goal: minimize, reference: 189000}
constraints:
  index: {min: 3}
  outside: {max: 3}
  solid: {max: 12}
  travel: {min: 1.25, max: 4}
oracles:
  coil: {python: "engineering.py:spring", outputs: [stress, travel]}
budget: {cost: 40}
