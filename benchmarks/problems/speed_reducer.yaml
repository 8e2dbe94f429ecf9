variables:
  face: [2.6, 4]
  module: [0.7, 0.8]
  teeth: {min: 17, max: 28, type: int}
  span1: [7.3, 8.3]
  span2: [7.3, 8.3]
  shaft1: [2.9, 3.9]
  shaft2: [5, 5.5]
formulas:
  gears: 0.7854 * face * module^2 * (10 * teeth^2 / 3 + 14.933 * teeth - 43.0934)
  shafts: 7.477 * (shaft1^3 + shaft2^3) + 0.7854 * (span1 * shaft1^2 + span2 * shaft2^2)
  weight: gears + shafts - 1.508 * face * (shaft1^2 + shaft2^2)
  proportion: face / module
  room1: span1 - 1.5 * shaft1
  room2: span2 - 1.1 * shaft2
objectives:
  weight: {goal: minimize, reference: 3600}
  stress1: {goal: minimize, reference: 1300}
constraints:
  proportion: {min: 5, max: 12}
  room1: {min: 1.9}
  room2: {min: 1.9}
  bending: {max: 1}
  contact: {max: 1}
  bend1: {max: 1}
  bend2: {max: 1}
  stress2: {max: 850}
oracles:
  gearbox:
    python: engineering.py:speed_reducer
    outputs: [stress1, bending, contact, bend1, bend2, stress2]
budget: {cost: 40}
