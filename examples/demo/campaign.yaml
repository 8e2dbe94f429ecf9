# A disc brake with two objectives and four constraints, whose oracles differ in speed and cost.
name: demo
benchmark:
  name: DiscBrake
  latency: {f1: 0.2, f2: 1.2, c1: 0.1, c2: 0.1, c3: 0.3, c4: 0.3}
  cost: {f2: 4}
  workers: {f2: 2}
budget: {cost: 180}
