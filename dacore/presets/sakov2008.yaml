title: "Sakov 2008: the standard Lorenz-96 scores"
citation: >-
  Sakov and Oke (2008), A deterministic formulation of the ensemble Kalman filter; the scores are
  those that DAPPER lists for this setup.
description: >-
  Forty variables, all observed at every step with variance 1. The usual first test of a filter.
spec:
  cycles: 10000
  burn_in: 400
  repeats: 8
  model: {name: lorenz96, size: 40, forcing: 8.0, dt: 0.05}
  observations: {every: 1, error: {variance: 1.0}}
  initial: {covariance: {variance: 0.001}}
  cases:
    - {label: EnKF, method: {name: enkf, members: 40, inflation: {posterior: 1.06}}}
    - {label: DEnKF, method: {name: denkf, members: 40, inflation: {posterior: 1.01}}}
    - {label: ETKF, method: {name: etkf, members: 24, inflation: {posterior: 1.02}, rotate: true}}
    - label: LETKF
      method:
        name: letkf
        members: 7
        inflation: {posterior: 1.04}
        localization: {half_width: 7.3}
        rotate: true
quick: {cycles: 4000, repeats: 4}
checks:
  - {claim: "EnKF, 40 members", label: EnKF, near: 0.22, within: 0.1}
  - {claim: "DEnKF, 40 members", label: DEnKF, near: 0.18, within: 0.1}
  - {claim: "ETKF, 24 members", label: ETKF, near: 0.18, within: 0.1}
  - {claim: "LETKF, 7 members", label: LETKF, near: 0.22, within: 0.1}
