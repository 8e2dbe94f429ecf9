name: killed
variables: {a: [0, 1], n: {min: 1, max: 5, type: int}}
cases: {loads: {push: [1, 2, 3]}}
objectives: {f1: minimize, f2: minimize}
oracles:
  quick: {python: "sims.py:f1", outputs: [f1]}
  slow:
    command: [sh, -c, 'sleep ${PAUSE:-0}; printf "push f2\n$1 %s\n" $(awk "BEGIN {print $1 * (1.1 - $0) ^ 2}")', "{{ a }}", "{{ push }}"]
    cases: loads
    outputs: {f2: {column: f2}}
    workers: 2
    keep: none
initial: {designs: 8}
budget: {cost: 36}
