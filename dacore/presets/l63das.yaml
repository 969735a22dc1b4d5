title: "L63-DAS: 3D-Var against 4D-Var, and the window"
citation: >-
  L63-DAS (Cheng Da, University of Maryland), Data assimilation experiments with the Lorenz-63
  model: solutions (2021).
description: >-
  Cycles 3,001 to 4,000 are scored. The two values are those of the course's own Fortran, in one
  realisation each.
single_run: true
spec:
  cycles: 4000
  burn_in: 3000
  repeats: 50
  model: {name: lorenz63, dt: 0.01}
  observations: {every: 8, error: {std: 1.414}}
  initial: {start: attractor}
  cases:
    - label: 3D-Var
      method:
        name: 3dvar
        background: &B {matrix: [[1.278, 1.791, 0.009], [1.791, 4.003, 0.069], [0.009, 0.069, 5.273]]}
    - label: 4D-Var
      method: {name: 4dvar, outer_loops: 3, control_at: first_observation, background: *B}
      sweep: {method.window: [2, 3, 4]}
quick: {repeats: 8}
checks:
  - {claim: 3D-Var, label: 3D-Var, near: 0.80}
  - {claim: "4D-Var, window 2", where: {window: 2}, near: 0.64}
  - {claim: 4D-Var beats 3D-Var, where: {window: 2}, below: [{label: 3D-Var}]}
  - {claim: A window of 3 beats 2, where: {window: 3}, below: [{where: {window: 2}}]}
  - {claim: A window of 4 beats 3, where: {window: 4}, below: [{where: {window: 3}}]}
