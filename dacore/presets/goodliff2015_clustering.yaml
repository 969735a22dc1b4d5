title: "Goodliff 2015: ensemble clustering"
citation: >-
  Goodliff, Amezcua and Van Leeuwen (2015), Comparing hybrid data assimilation methods on the
  Lorenz 1963 model with increasing nonlinearity, Tellus A 67, 26928.
description: >-
  A 50-member ETKF without inflation. The clustering degree falls from 1 towards 0 as one member
  comes to hold all the spread. Random rotation, the paper's remedy, is shown beside it.
single_run: true
spec:
  cycles: 10000
  repeats: 4
  model: {name: lorenz63, dt: 0.01}
  truth: {initial_state: [-3.12346395, -3.12529803, 20.69823159], spinup_steps: 0}
  observations: {error: {variance: 1.0}}
  diagnostics: [clustering]
  method: {name: etkf, members: 50}
  cases: [{label: ETKF}, {label: rotated, method: {rotate: true}}]
  sweep: {observations.every: [1, 2, 4, 8, 12, 24]}
quick: {cycles: 2000, repeats: 3}
checks:
  - claim: Members cluster more at a period of 24 than of 1, 4 or 8
    label: ETKF
    where: {every: 24}
    score: clustering
    below: [{label: ETKF, where: {every: 1}}, {label: ETKF, where: {every: 4}}, {label: ETKF, where: {every: 8}}]
  - {claim: Rotation undoes it, label: ETKF, score: clustering, below: [{label: rotated}]}
