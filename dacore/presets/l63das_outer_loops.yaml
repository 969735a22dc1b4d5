title: "L63-DAS: outer loops"
citation: >-
  L63-DAS (Cheng Da, University of Maryland), Data assimilation experiments with the Lorenz-63
  model: solutions (2021).
description: >-
  Incremental 4D-Var with a window of 5, scored from cycle 1,001.
single_run: true
spec:
  cycles: 4000
  burn_in: 1000
  repeats: 50
  model: {name: lorenz63, dt: 0.01}
  observations: {every: 8, error: {std: 1.414}}
  initial: {start: attractor}
  method:
    name: 4dvar
    window: 5
    control_at: first_observation
    background: {matrix: [[1.278, 1.791, 0.009], [1.791, 4.003, 0.069], [0.009, 0.069, 5.273]]}
  sweep: {method.outer_loops: [1, 2, 3, 4]}
quick: {repeats: 8}
checks:
  - {claim: 2 loops beat 1, where: {outer_loops: 2}, below: [{where: {outer_loops: 1}}]}
  - {claim: 3 loops beat 2, where: {outer_loops: 3}, below: [{where: {outer_loops: 2}}]}
  - {claim: 4 loops beat 3, where: {outer_loops: 4}, below: [{where: {outer_loops: 3}}]}
