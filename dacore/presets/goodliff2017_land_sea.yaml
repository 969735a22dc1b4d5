title: "Goodliff 2017: the land-sea network"
citation: >-
  Goodliff, Amezcua and Van Leeuwen (2017), A weak-constraint 4DEnsembleVar. Part II: experiments
  with larger models, Tellus A 69, 1271565.
description: >-
  Half the ring is observed, every 2 steps. Claims are on the median error of each region.
single_run: true
spec:
  repeats: 20
  model: {name: lorenz96, size: 24, dt: 0.01, noise: {circulant: [1.0, 0.25], scale: 0.0225}}
  truth: {spinup_steps: 200}
  initial:
    covariance: &B {circulant: [3.9338, 1.3789, 0.4646]}
  cycles: 600
  burn_in: 100
  observations: {every: 2, indices: {stop: 12}, error: {variance: 2.0}}
  regions:
    observed: {start: 2, stop: 10}
    unobserved: {start: 14, stop: 22}
    boundary: [0, 1, 10, 11, 12, 13, 22, 23]
  cases:
    - {label: SC4DVar, method: {name: 4dvar, window: 1, outer_loops: 1, background: *B}}
    - {label: WC4DVar, method: {name: 4dvar, window: 1, outer_loops: 1, background: *B, constraint: weak}}
    - label: LETKS
      method: &filter {name: letks, members: 4, inflation: {adaptive: true}, localization: {half_width: 3.65}}
    - label: SC4DEnVar
      method: &envar {name: 4denvar, window: 1, outer_loops: 1, filter: {name: etkf, members: 4}}
    - {label: WC4DEnVar, method: {<<: *envar, constraint: weak}}
    - label: LSC4DEnVar
      method: &local
        <<: *envar
        localization: {half_width: 3.65, modes: 11}
        filter: {<<: *filter, name: letkf}
    - {label: LWC4DEnVar, method: {<<: *local, constraint: weak}}
quick: {repeats: 3}
checks:
  - claim: On land WC4DVar beats the observation error
    label: WC4DVar
    score: regions.observed.rmse_analysis_q2
    below: 1.414
  - claim: On land LETKS beats the observation error
    label: LETKS
    score: regions.observed.rmse_analysis_q2
    below: 1.414
  - claim: On land LWC4DEnVar beats the observation error
    label: LWC4DEnVar
    score: regions.observed.rmse_analysis_q2
    below: 1.414
  - claim: On land 4D-Var beats the LETKS
    cause: letks_on_land
    label: WC4DVar
    score: regions.observed.rmse_analysis_q2
    below: [{label: LETKS}]
  - claim: Weak beats strong in localised 4DEnVar (observed)
    label: LWC4DEnVar
    score: regions.observed.rmse_analysis_q2
    below: [{label: LSC4DEnVar}]
  - claim: Weak beats strong in localised 4DEnVar (boundary)
    label: LWC4DEnVar
    score: regions.boundary.rmse_analysis_q2
    below: [{label: LSC4DEnVar}]
  - claim: Weak beats strong in localised 4DEnVar (unobserved)
    label: LWC4DEnVar
    score: regions.unobserved.rmse_analysis_q2
    below: [{label: LSC4DEnVar}]
