variables: {d1: [20, 45], d2: [20, 45], d3: [20, 45], j1: [0.2, 1], j2: [0.2, 1], j3: [0.2, 1]}
formulas:
  mass: (d1^2 + d2^2 + d3^2) / 200 + 8 * (j1 + j2 + j3)
  first: min(abs(f1 / 12 - 1), abs(f2 / 12 - 1))
  second: min(abs(f1 / 36 - 1), abs(f2 / 36 - 1), abs(f3 / 36 - 1))
  separation: min(first, second)
objectives:
  separation: {goal: maximize, reference: 0}
  mass: {goal: minimize, reference: 30}
oracles:
  modes: {python: "engineering.py:shaft_line", outputs: [f1, f2, f3]}
budget: {cost: 30}
