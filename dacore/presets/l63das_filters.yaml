title: "L63-DAS: EnKF against LETKF, and RTPP"
citation: >-
  L63-DAS (Cheng Da, University of Maryland), Data assimilation experiments with the Lorenz-63
  model: solutions (2021).
description: >-
  No inflation, and members that start far apart. On three variables the course's LETKF is the
  ETKF. Whether such a filter diverges is chance, so each published value is placed among the
  repeats.
spec:
  cycles: 4000
  burn_in: 3000
  repeats: 200
  model: {name: lorenz63, dt: 0.01}
  observations: {every: 8, error: {std: 1.414}}
  initial: {start: attractor}
  cases:
    - {label: EnKF, method: enkf, sweep: {method.members: [3, 10, 15]}}
    - {label: ETKF, method: etkf, sweep: {method.members: [3, 10, 15]}}
    - {label: ETKF with RTPP, method: {name: etkf, members: 3, inflation: {rtpp: 0.5}}}
quick: {repeats: 40}
checks:
  - {claim: "EnKF, 3 members", label: EnKF, where: {members: 3}, typical: 10.6}
  - {claim: "EnKF, 10 members", label: EnKF, where: {members: 10}, typical: 9.8041, cause: unlucky_run}
  - {claim: "EnKF, 15 members", label: EnKF, where: {members: 15}, typical: 0.3128}
  - {claim: "ETKF, 3 members", label: ETKF, where: {members: 3}, typical: 4.226}
  - {claim: "ETKF, 10 members", label: ETKF, where: {members: 10}, typical: 0.3374}
  - {claim: "ETKF, 15 members", label: ETKF, where: {members: 15}, typical: 0.2818}
  - claim: RTPP lets 3 members track
    label: ETKF with RTPP
    score: rmse_analysis_median
    below: 1.414
  - claim: The deterministic filter diverges less often with 10 members
    label: ETKF
    where: {members: 10}
    score: diverged_share
    below: [{label: EnKF, where: {members: 10}}]
