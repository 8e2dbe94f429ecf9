variables:
  length: [15, 70]
  pitch: [3.5, 9]
  t1: [0.4, 3]
  t2: [0.3, 2.5]
  t3: [0.2, 2]
  t4: [0.2, 1.5]
constants: {cells: 60}
formulas:
  mass: length * (t1 + 2 * t2 + 2 * t3 + t4) / 6 / pitch
objectives:
  mass: {goal: minimize, reference: 15}
  resistance: {goal: minimize, reference: 4}
constraints:
  drop: {max: 0.16}
oracles:
  fine: &fine {python: "engineering.py:fin", outputs: [resistance, drop], cost: 20}
  coarse: {<<: *fine, stands_in_for: fine, constants: {cells: 2}, cost: 1}
budget: {cost: 800}
