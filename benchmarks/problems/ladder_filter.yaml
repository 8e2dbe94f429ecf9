variables: {c1: [0.3, 2.5], l2: [0.3, 2.5], c3: [0.3, 2.5], l4: [0.3, 2.5], c5: [0.3, 2.5]}
formulas:
  size: l2 + l4 + (c1 + c3 + c5) / 2
  misfit: hypot(g1 + 1, g2 + 1, g3 + 3, g4 + 12, g5 + 26)
objectives:
  misfit: {goal: minimize, reference: 8}
  size: {goal: minimize, reference: 6}
oracles:
  network: {python: "engineering.py:ladder_filter", outputs: [g1, g2, g3, g4, g5]}
budget: {cost: 30}
