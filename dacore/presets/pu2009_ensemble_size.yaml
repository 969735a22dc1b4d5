title: "Pu 2009: ensemble size"
citation: >-
  Pu and Hacker (2009), Ensemble-based Kalman filters in strongly nonlinear dynamics.
description: >-
  The paper finds that only the stochastic EnKF depends much on its size.
single_run: true
spec:
  cycles: 8
  burn_in: 0
  repeats: 500
  forecast_steps: 120
  model: {name: lorenz63, dt: 0.01}
  truth: {initial_state: [1.22, 0.412, 20.49], spinup_steps: 0}
  observations: {every: 10, error: {std: 1.0}}
  initial: {covariance: {std: 1.0}}
  cases:
    - {label: EnKF, method: {name: enkf, members: 20}}
    - {label: EAKF, method: {name: eakf, members: 20}}
    - {label: EnSRF, method: {name: ensrf, members: 20}}
    - {label: ETKF, method: {name: etkf, members: 20}}
  sweep: {method.members: [10, 20, 50, 100]}
quick: {repeats: 50}
checks:
  - claim: The EnKF gains from 100 members over 10
    label: EnKF
    where: {members: 100}
    below: [{label: EnKF, where: {members: 10}}]
  - claim: With 10 members the EAKF beats the EnKF
    label: EAKF
    where: {members: 10}
    below: [{label: EnKF, where: {members: 10}}]
  - claim: With 10 members the EnSRF beats the EnKF
    label: EnSRF
    where: {members: 10}
    below: [{label: EnKF, where: {members: 10}}]
  - claim: With 10 members the ETKF beats the EnKF
    label: ETKF
    where: {members: 10}
    below: [{label: EnKF, where: {members: 10}}]
