# A fan on a rig that several campaigns share. Start the mock instrument first:
#   python examples/shared_rig/instrument.py &
#   orchestrator run examples/shared_rig/campaign.yaml
# End the instrument in mid-campaign and start it again: the campaign waits, at no cost.
name: shared_rig
variables:
  pitch: {min: 10, max: 40, unit: deg}
  speed: {min: 500, max: 3000, unit: rpm}
objectives:
  flow: {goal: maximize, unit: m3/h}
  noise: {goal: minimize, unit: dB}

shared: {fan_rig: 1}
oracles:
  fan:
    command: python client.py measure {{ pitch }} {{ speed }}
    outputs:
      flow: {regex: 'flow = (\S+)'}
      noise: {regex: 'noise = (\S+)'}
    holds: [fan_rig]
    timeout: 30s
    cleanup: python client.py stop         # The fan goes on turning if a measurement is cut short.
    unavailable_on: the rig does not answer

notify: {command: python notify.py}
budget: {cost: 12}
