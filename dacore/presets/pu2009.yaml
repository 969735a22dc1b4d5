title: "Pu 2009, Table 1: four filters over eight cycles"
citation: >-
  Pu and Hacker (2009), Ensemble-based Kalman filters in strongly nonlinear dynamics.
description: >-
  The table is one realisation of eight cycles, so each of its values is placed in the
  distribution over many. The serial EnSRF and EAKF are the same algebra, and differ in the paper
  only by chance.
  The truth changes wing just before the last analysis, and a forecast predicts that if it ends on
  the same wing.
spec:
  cycles: 8
  burn_in: 0
  repeats: 1000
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
quick: {repeats: 100}
checks:
  - {claim: "EnKF, before the analysis", label: EnKF, score: rmse_background, typical: 1.918, cause: pu_table}
  - {claim: "EnKF, after the analysis", label: EnKF, typical: 1.109, cause: pu_table}
  - {claim: "EAKF, before the analysis", label: EAKF, score: rmse_background, typical: 1.402, cause: pu_table}
  - {claim: "EAKF, after the analysis", label: EAKF, typical: 0.949, cause: pu_table}
  - {claim: "EnSRF, before the analysis", label: EnSRF, score: rmse_background, typical: 1.368, cause: pu_table}
  - {claim: "EnSRF, after the analysis", label: EnSRF, typical: 1.239, cause: pu_table}
  - {claim: "ETKF, before the analysis", label: ETKF, score: rmse_background, typical: 1.241, cause: pu_table}
  - {claim: "ETKF, after the analysis", label: ETKF, typical: 0.851, cause: pu_table}
  - {claim: EnKF mostly predicts the change of wing, label: EnKF, score: forecast.ends_on_right_wing_correct, above: 0.5}
  - {claim: EAKF mostly predicts the change of wing, label: EAKF, score: forecast.ends_on_right_wing_correct, above: 0.5}
  - {claim: EnSRF mostly predicts the change of wing, label: EnSRF, score: forecast.ends_on_right_wing_correct, above: 0.5}
  - {claim: ETKF mostly predicts the change of wing, label: ETKF, score: forecast.ends_on_right_wing_correct, above: 0.5}
