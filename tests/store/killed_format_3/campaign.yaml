name: killed
variables: {n: {min: 1, max: 5, type: int}, a: [0, 1]}
constants: {gain: 2}
formulas: {mass: a + 0.1 * n}
scatter: {gain: 2%, a: 0.01}
yield: 0.9
objectives: {mass: minimize, f2: minimize}
constraints: {f1: {max: 3}}
oracles:
  quick: {python: "sims.py:f1", options: {tilt: 0.1, base: 0}, env: {MODE: fast}, outputs: [f1]}
  slow:
    command: sh slow.sh {{ a }} {{ gain }}
    outputs: {f2: {column: f2}}
    workers: 2
    keep: none
initial: {designs: 12}
budget: {cost: 40}
