title: "Pu 2009: observation error and the change of wing"
citation: >-
  Pu and Hacker (2009), Ensemble-based Kalman filters in strongly nonlinear dynamics.
description: >-
  Eight cycles on one wing of the attractor, then a free forecast of 120 steps from the analysis
  mean. The paper forecasts every member and takes their mean.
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
  sweep: {observations.error.std: [1, 2, 3, 5]}
quick: {repeats: 50}
checks:
  - claim: The forecast is worse with errors of 2 than of 1
    where: {std: 1}
    score: forecast.rmse
    below: [{where: {std: 2}}]
  - claim: The forecast is worse with errors of 3 than of 2
    where: {std: 2}
    score: forecast.rmse
    below: [{where: {std: 3}}]
  - claim: The forecast is worse with errors of 5 than of 3
    where: {std: 3}
    score: forecast.rmse
    below: [{where: {std: 5}}]
  - claim: The change of wing is missed more often with errors of 5 than of 1
    where: {std: 5}
    score: forecast.ends_on_right_wing_correct
    below: [{where: {std: 1}}]
