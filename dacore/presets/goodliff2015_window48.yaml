title: "Goodliff 2015: six methods with a window of 48 steps"
citation: >-
  Goodliff, Amezcua and Van Leeuwen (2015), Comparing hybrid data assimilation methods on the
  Lorenz 1963 model with increasing nonlinearity, Tellus A 67, 26928.
description: >-
  The error over every model step, against the observation period, over 10,000 windows a point.
  Each point keeps the best of seven inflation factors across the paper's range, and a claim
  compares means over the observation periods.
single_run: true
windows: 10000
window_steps: 48
spec:
  model: {name: lorenz63, dt: 0.01}
  truth: {initial_state: [-3.12346395, -3.12529803, 20.69823159], spinup_steps: 0}
  observations: {error: {variance: 1.0}}
  diagnostics: [trajectory]
  rank_by: rmse_trajectory
  best_over: [method.inflation.prior, method.filter.inflation.prior]
  cases:
    - label: ETKF
      method: {name: etkf, members: 20}
      sweep:
        observations.every: &periods [3, 6, 12, 24, 48]
        method.inflation.prior: &rho [1.0, 1.025, 1.05, 1.1, 1.2, 1.3, 1.4]
    - label: ETKS
      method: {name: etks, members: 20}
      sweep:
        observations.every: *periods
        method.inflation.prior: *rho
    - label: 4DVAR
      method: {name: 4dvar, background: &B {estimate: forecast_error, window: 1, every: 12, samples: 5000}}
      sweep:
        "observations.every, method.window": &windows [[3, 16], [6, 8], [12, 4], [24, 2], [48, 1]]
    - label: ETKF-4DVAR
      method: {name: hybrid_4dvar, ensemble_weight: 0.5, background: *B, filter: {name: etkf, members: 20}}
      sweep:
        "observations.every, method.window": *windows
        method.filter.inflation.prior: *rho
    - label: 4DVAR-BEN
      method: {name: hybrid_4dvar, ensemble_weight: 1.0, filter: {name: etkf, members: 20}}
      sweep:
        "observations.every, method.window": *windows
        method.filter.inflation.prior: *rho
    - label: 4DENVAR
      method: {name: 4denvar, outer_loops: null, filter: {name: etkf, members: 20}}
      sweep:
        "observations.every, method.window": *windows
        method.filter.inflation.prior: *rho
    - label: 4DVAR QSVA
      method: {name: 4dvar, background: *B, quasi_static: true}
      sweep:
        "observations.every, method.window": *windows
    - label: ETKF-4DVAR QSVA
      method: {name: hybrid_4dvar, ensemble_weight: 0.5, background: *B, filter: {name: etkf, members: 20}, quasi_static: true}
      sweep:
        "observations.every, method.window": *windows
        method.filter.inflation.prior: *rho
    - label: 4DVAR-BEN QSVA
      method: {name: hybrid_4dvar, ensemble_weight: 1.0, filter: {name: etkf, members: 20}, quasi_static: true}
      sweep:
        "observations.every, method.window": *windows
        method.filter.inflation.prior: *rho
    - label: 4DENVAR QSVA
      method: {name: 4denvar, outer_loops: null, filter: {name: etkf, members: 20}, quasi_static: true}
      sweep:
        "observations.every, method.window": *windows
        method.filter.inflation.prior: *rho
quick: {cycles: 720}
checks:
  - claim: QSVA helps 4DVAR
    label: 4DVAR QSVA
    below: [{label: 4DVAR}]
  - claim: QSVA helps ETKF-4DVAR
    label: ETKF-4DVAR QSVA
    below: [{label: ETKF-4DVAR}]
  - claim: QSVA helps 4DVAR-BEN
    label: 4DVAR-BEN QSVA
    below: [{label: 4DVAR-BEN}]
  - claim: QSVA helps 4DENVAR
    label: 4DENVAR QSVA
    below: [{label: 4DENVAR}]
  - claim: The ETKS beats every variational method without QSVA
    cause: root_finder
    label: ETKS
    below: [{label: 4DVAR}, {label: ETKF-4DVAR}, {label: 4DVAR-BEN}, {label: 4DENVAR}]
  - claim: 4DENVAR is the best of those
    cause: root_finder
    label: 4DENVAR
    below: [{label: 4DVAR}, {label: ETKF-4DVAR}, {label: 4DVAR-BEN}]
  - claim: The ETKS beats them with QSVA too
    cause: smoother_with_qsva
    label: ETKS
    below: [{label: 4DVAR QSVA}, {label: ETKF-4DVAR QSVA}, {label: 4DVAR-BEN QSVA}, {label: 4DENVAR QSVA}]
