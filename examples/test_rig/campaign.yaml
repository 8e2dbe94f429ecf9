# A fan on a test rig, with a sound level that a person reads off a meter.
#   orchestrator run examples/test_rig/campaign.yaml
# and in a second shell, for each job that `pending` lists:
#   orchestrator pending runs/test_rig
#   orchestrator tell runs/test_rig JOB loudness=52.5
name: test_rig

variables:
  pitch: [10, 45]                               # degrees
  speed: {min: 600, max: 3000, type: int}       # rpm

objectives:
  flow: {goal: maximize, reference: 0, noise: 0.02}
  power: {goal: minimize, reference: 100}
constraints:
  loudness: {max: 60}                           # dB(A)

oracles:
  rig:
    python: rig.py:FanRig
    options: {port: /dev/ttyUSB0}
    outputs: [flow, power]
    resources: {fan_rig: 1}       # on a cluster: ray start --resources '{"fan_rig": 1}' at the rig
    timeout: 1m
  meter:
    manual: true
    outputs: [loudness]
    workers: 2
    cost: 3

runtime:
  local_resources: {fan_rig: 1}   # without a cluster, the rig is on this machine
budget: {cost: 40}
