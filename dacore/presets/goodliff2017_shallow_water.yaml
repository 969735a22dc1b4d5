title: "Goodliff 2017: shallow water with convection"
citation: >-
  Goodliff, Amezcua and Van Leeuwen (2017), A weak-constraint 4DEnsembleVar. Part II: experiments
  with larger models, Tellus A 69, 1271565.
description: >-
  Twenty members, with u and h observed and rain not. The paper's observation errors exceed this
  model's whole variability, and its B is only a figure, so the errors (0.005 for u, 0.02 for h),
  the half-width and the initial spread here are our own. The model has no adjoint, so 4D-Var is
  left out. 4DEnVar
  iterates on the nonlinear trajectory, with two observation times in a window. The paper scores 30 of 50 windows.
single_run: true
spec:
  repeats: 3
  cycles: 100
  burn_in: 40
  model: shallow_water
  observations: {variables: [u, h], error: {std: {u: 0.005, h: 0.02}}}
  initial: {covariance: {estimate: climatology, every: 50, samples: 1000}}
  sweep:
    observations.indices.step: [1, 10]
    observations.every: [5, 20, 50, 200]
  cases:
    - {label: free run, method: free_run}
    - label: LETKS
      method: &filter {name: letks, members: 20, inflation: {rtps: 0.7}, localization: {half_width: 8}}
    - label: SC4DEnVar
      method: &envar {name: 4denvar, window: 2, outer_loops: null, filter: {<<: *filter, name: letkf}}
    - {label: WC4DEnVar, method: {<<: *envar, constraint: weak}}
    - label: LSC4DEnVar
      method: &local {<<: *envar, localization: {half_width: 8, modes: 13}}
    - {label: LWC4DEnVar, method: {<<: *local, constraint: weak}}
    - {label: LWC4DEnVar in one pass, method: {<<: *local, constraint: weak, outer_loops: 1}}
    - {label: LWC4DEnVar window 1, method: {<<: *local, constraint: weak, window: 1}}
    - {label: LWC4DEnVar window 5, method: {<<: *local, constraint: weak, window: 5}}
quick:
  repeats: 1
  cycles: 50
  burn_in: 20
  sweep: {observations.every: [5, 20]}
checks:
  - claim: Localised weak 4DEnVar beats a free run (u)
    label: LWC4DEnVar
    score: variables.u.rmse_analysis
    below: [{label: free run}]
  - claim: It beats the other forms of 4DEnVar (u)
    label: LWC4DEnVar
    score: variables.u.rmse_analysis
    below: [{label: SC4DEnVar}, {label: WC4DEnVar}, {label: LSC4DEnVar}]
  - claim: Localised weak 4DEnVar beats a free run (h)
    label: LWC4DEnVar
    score: variables.h.rmse_analysis
    below: [{label: free run}]
  - claim: It beats the other forms of 4DEnVar (h)
    label: LWC4DEnVar
    score: variables.h.rmse_analysis
    below: [{label: SC4DEnVar}, {label: WC4DEnVar}, {label: LSC4DEnVar}]
  - claim: Localised weak 4DEnVar beats a free run (r)
    label: LWC4DEnVar
    score: variables.r.rmse_analysis
    below: [{label: free run}]
  - claim: It beats the other forms of 4DEnVar (r)
    label: LWC4DEnVar
    score: variables.r.rmse_analysis
    below: [{label: SC4DEnVar}, {label: WC4DEnVar}, {label: LSC4DEnVar}]
  - claim: It beats the LETKS (h)
    cause: shallow_water
    label: LWC4DEnVar
    score: variables.h.rmse_analysis
    below: [{label: LETKS}]
