title: "Goodliff 2015: ensemble size"
citation: >-
  Goodliff, Amezcua and Van Leeuwen (2015), Comparing hybrid data assimilation methods on the
  Lorenz 1963 model with increasing nonlinearity, Tellus A 67, 26928.
description: >-
  A window of 24 steps, and 10,000 windows at each point.
  Each point keeps the best of seven inflation factors across the paper's range, and a claim
  compares means over the observation periods.
single_run: true
windows: 10000
window_steps: 24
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
        method.members: &sizes [5, 10, 20, 50, 100]
        observations.every: &periods [3, 6, 12, 24]
        method.inflation.prior: &rho [1.0, 1.025, 1.05, 1.1, 1.2, 1.3, 1.4]
    - label: ETKS
      method: {name: etks, members: 20}
      sweep:
        method.members: *sizes
        observations.every: *periods
        method.inflation.prior: *rho
    - label: ETKF-4DVAR
      method: {name: hybrid_4dvar, ensemble_weight: 0.5, background: &B {estimate: forecast_error, window: 1, every: 12, samples: 5000}, filter: {name: etkf, members: 20}}
      sweep:
        method.filter.members: *sizes
        "observations.every, method.window": &windows [[3, 8], [6, 4], [12, 2], [24, 1]]
        method.filter.inflation.prior: *rho
    - label: 4DVAR-BEN
      method: {name: hybrid_4dvar, ensemble_weight: 1.0, filter: {name: etkf, members: 20}}
      sweep:
        method.filter.members: *sizes
        "observations.every, method.window": *windows
        method.filter.inflation.prior: *rho
    - label: 4DENVAR
      method: {name: 4denvar, outer_loops: null, filter: {name: etkf, members: 20}}
      sweep:
        method.filter.members: *sizes
        "observations.every, method.window": *windows
        method.filter.inflation.prior: *rho
quick: {cycles: 240}
checks:
  - claim: With frequent observations, 50 members beat 5 in the ETKF
    label: ETKF
    where: {members: 50, every: 3}
    below: [{label: ETKF, where: {members: 5, every: 3}}]
  - claim: At a period of 12, the ETKF is worse with 100 members than with 20
    label: ETKF
    where: {members: 20, every: 12}
    below: [{label: ETKF, where: {members: 100, every: 12}}]
  - claim: At a period of 24, the ETKF is worse with 100 members than with 20
    label: ETKF
    where: {members: 20, every: 24}
    below: [{label: ETKF, where: {members: 100, every: 24}}]
  - claim: At a period of 12, the ETKS is worse with 100 members than with 20
    label: ETKS
    where: {members: 20, every: 12}
    below: [{label: ETKS, where: {members: 100, every: 12}}]
  - claim: At a period of 24, the ETKS is worse with 100 members than with 20
    label: ETKS
    where: {members: 20, every: 24}
    below: [{label: ETKS, where: {members: 100, every: 24}}]
  - claim: With 5 members 4DENVAR beats the ETKF
    label: 4DENVAR
    where: {members: 5}
    below: [{label: ETKF, where: {members: 5}}]
