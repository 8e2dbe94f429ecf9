name: killed
variables: {a: [0, 1], n: {min: 1, max: 5, type: int}, kind: {choices: [x, y]}}
objectives: {f1: minimize, f2: minimize}
oracles:
  quick: {python: "sims.py:f1", outputs: [f1]}
  slow: {python: "sims.py:f2", outputs: [f2], workers: 2, keep: none}
initial: {designs: 12}
budget: {cost: 26}
