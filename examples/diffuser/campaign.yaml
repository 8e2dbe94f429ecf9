# Shapes a diffuser's wall to give a target pressure along its axis, on OpenFOAM:
#   orchestrator run examples/diffuser/campaign.yaml
name: diffuser

variables:                                    # the wall's height, where the inlet's is 1
  h1: [1.0, 1.6]
  h2: [1.0, 2.2]
  h3: [1.2, 2.6]

curves:
  pressure: {against: x}
  target: {against: x, file: target.csv, column: pressure}
formulas:
  misfit: rms(pressure - target)
objectives:
  misfit: minimize

oracles:
  flow:
    steps:
      - blockMesh -case case
      - simpleFoam -case case
      - sh -c 'mv case/[1-9]* fields'         # the last iteration's folder, whatever its number
    templates: [case]
    env: {WM_PROJECT_DIR: /usr/share/openfoam}    # Debian's; remove this for your own installation
    constants: {relax: 0.9, iterations: 400}
    retries: [{relax: 0.7}, {relax: 0.5, iterations: 1500}]
    progress: {regex: '^Time = (\S+)', of: iterations}
    succeed_on: solution converged
    fail_if: residual > 1e-2 and progress > 0.25
    restart_from: [fields/U, fields/p]
    outputs:
      pressure: {file: "case/postProcessing/axis/*/line_p.csv", column: p}
      residual: {regex: 'Solving for p, Initial residual = (\S+),'}
      steps: {regex: '^Time = (\S+)'}
    timeout: 2m

budget: {cost: 16}
