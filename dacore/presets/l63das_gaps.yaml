title: "L63-DAS: stopping, resuming, and observing x alone"
citation: >-
  L63-DAS (Cheng Da, University of Maryland), Data assimilation experiments with the Lorenz-63
  model: solutions (2021).
description: >-
  3D-Var loses the truth when the observations stop after cycle 3,000, and finds it again when
  they resume at 3,501. The last 400 cycles are scored. The observation error is 1.414, and an
  unrelated state is about 10 away.
single_run: true
spec:
  cycles: 4000
  burn_in: 3600
  repeats: 12
  model: {name: lorenz63, dt: 0.01}
  observations: {every: 8, error: {std: 1.414}}
  initial: {start: attractor}
  method:
    name: 3dvar
    background: {matrix: [[1.278, 1.791, 0.009], [1.791, 4.003, 0.069], [0.009, 0.069, 5.273]]}
  cases:
    - {label: never stopped}
    - {label: stopped, observations: {gaps: [{first: 3001, last: 4000}]}}
    - {label: resumed, observations: {gaps: [{first: 3001, last: 3500}]}}
    - label: resumed with x alone
      observations: {gaps: [{first: 3001, last: 3500}, {first: 3501, last: 4000, keep: [0]}]}
quick: {repeats: 3}
checks:
  - {claim: Without observations the analysis loses the truth, label: stopped, above: 5}
  - {claim: That error saturates, label: stopped, below: 15}
  - {claim: It finds the truth again, label: resumed, below: 1.414}
  - {claim: Observing x alone is enough to find it, label: resumed with x alone, below: 5}
  - {claim: Observing everything is better, label: resumed, below: [{label: resumed with x alone}]}
