variables:
  w1: [1, 5]
  h1: [25, 65]
  w2: [1, 5]
  h2: [25, 65]
  w3: [1, 5]
  h3: [25, 65]
  w4: [1, 5]
  h4: [25, 65]
  w5: [1, 5]
  h5: [25, 65]
formulas:
  volume: 100 * (w1 * h1 + w2 * h2 + w3 * h3 + w4 * h4 + w5 * h5)
  slender1: h1 / w1
  slender2: h2 / w2
  slender3: h3 / w3
  slender4: h4 / w4
  slender5: h5 / w5
objectives:
  volume: {goal: minimize, reference: 120000}
  sag: {goal: minimize, reference: 3}
constraints:
  slender1: {max: 20}
  slender2: {max: 20}
  slender3: {max: 20}
  slender4: {max: 20}
  slender5: {max: 20}
  stress: {max: 14000}
oracles:
  beam: {python: "engineering.py:stepped_beam", outputs: [sag, stress]}
budget: {cost: 40}
