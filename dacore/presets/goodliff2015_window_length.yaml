title: "Goodliff 2015: the best window for 4D-Var"
citation: >-
  Goodliff, Amezcua and Van Leeuwen (2015), Comparing hybrid data assimilation methods on the
  Lorenz 1963 model with increasing nonlinearity, Tellus A 67, 26928.
description: >-
  Windows of 12 to 48 steps, at four observation periods, over 10,000 windows a point.
single_run: true
windows: 10000
spec:
  model: {name: lorenz63, dt: 0.01}
  truth: {initial_state: [-3.12346395, -3.12529803, 20.69823159], spinup_steps: 0}
  observations: {error: {variance: 1.0}}
  diagnostics: [trajectory]
  rank_by: rmse_trajectory
  method:
    name: 4dvar
    background: {estimate: forecast_error, window: 1, every: 12, samples: 5000}
  cases:
    - {label: period 2, observations: {every: 2}, sweep: {method.window: [6, 12, 18, 24]}}
    - {label: period 3, observations: {every: 3}, sweep: {method.window: [4, 8, 12, 16]}}
    - {label: period 6, observations: {every: 6}, sweep: {method.window: [2, 4, 6, 8]}}
    - {label: period 12, observations: {every: 12}, sweep: {method.window: [1, 2, 3, 4]}}
quick: {cycles: 7200}
checks:
  - claim: At a period of 2, 24 steps are best
    cause: root_finder
    label: period 2
    where: {window: 12}
    below:
      - {label: period 2, where: {window: 6}}
      - {label: period 2, where: {window: 18}}
      - {label: period 2, where: {window: 24}}
  - claim: At a period of 3, 24 steps are best
    cause: root_finder
    label: period 3
    where: {window: 8}
    below:
      - {label: period 3, where: {window: 4}}
      - {label: period 3, where: {window: 12}}
      - {label: period 3, where: {window: 16}}
  - claim: At a period of 6, 24 steps are best
    cause: root_finder
    label: period 6
    where: {window: 4}
    below:
      - {label: period 6, where: {window: 2}}
      - {label: period 6, where: {window: 6}}
      - {label: period 6, where: {window: 8}}
  - claim: At a period of 12, 24 steps are best
    cause: root_finder
    label: period 12
    where: {window: 2}
    below:
      - {label: period 12, where: {window: 1}}
      - {label: period 12, where: {window: 3}}
      - {label: period 12, where: {window: 4}}
