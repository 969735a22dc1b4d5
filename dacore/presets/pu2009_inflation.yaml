title: "Pu 2009: inflation"
citation: >-
  Pu and Hacker (2009), Ensemble-based Kalman filters in strongly nonlinear dynamics.
description: >-
  The paper multiplies the covariance by 1, 1.02 and 1.05, so the anomalies get the square roots.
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
  sweep: {method.inflation.prior: [1.0, 1.00995, 1.0247]}
quick: {repeats: 50}
checks:
  - claim: More inflation draws the analysis closer to the observations
    where: {prior: 1.0247}
    score: innovation.analysis_rms
    below: [{where: {prior: 1.00995}}, {where: {prior: 1.0}}]
  - claim: A factor of 1.02 gives the best forecasts
    where: {prior: 1.00995}
    score: forecast.rmse
    below: [{where: {prior: 1.0}}, {where: {prior: 1.0247}}]
