# One stress under four load cases: constraints that are strongly correlated.
variables: {w1: [0.5, 2], w2: [0.5, 2], w3: [0.5, 2], h1: [1, 3], h2: [1, 3], h3: [1, 3]}
objectives:
  mass: {goal: minimize, reference: 12}
  deflection: {goal: minimize, reference: 2.5}
constraints:
  stress1: {max: 0.6}
  stress2: {max: 0.6}
  stress3: {max: 0.6}
  stress4: {max: 0.6}
oracles:
  mass: {python: "synthetic.py:mass", outputs: [mass]}
  deflection: {python: "synthetic.py:deflection", outputs: [deflection]}
  case1: {python: "synthetic.py:stress", options: {vertical: 1.0, lateral: 0.20}, outputs: [stress1]}
  case2: {python: "synthetic.py:stress", options: {vertical: 0.9, lateral: 0.26}, outputs: [stress2]}
  case3: {python: "synthetic.py:stress", options: {vertical: 1.1, lateral: 0.14}, outputs: [stress3]}
  case4: {python: "synthetic.py:stress", options: {vertical: 0.8, lateral: 0.30}, outputs: [stress4]}
budget: {cost: 240}
