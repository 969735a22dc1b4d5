title: "Goodliff 2017: the parameter mosaics"
citation: >-
  Goodliff, Amezcua and Van Leeuwen (2017), A weak-constraint 4DEnsembleVar. Part II: experiments
  with larger models, Tellus A 69, 1271565.
description: >-
  Settings in pairs, on the land-sea network. The half-widths are the paper's lengths 0.5 to 4.5,
  and 1 and 4 passes are its 0 and 3 outer loops. Claims are on the median error on land; that about
  outer loops in 4DEnVar is on the repeats that overflow.
single_run: true
spec:
  repeats: 5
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
    - label: LETKS
      method: &filter {name: letks, members: 4, inflation: {adaptive: true}, localization: {half_width: 3.65}}
      sweep:
        method.localization.half_width: [0.91, 2.74, 4.56, 6.39, 8.22]
        method.members: [4, 6, 10, 14, 18]
    - label: SC4DVar
      method: {name: 4dvar, background: *B}
      sweep: &loops {method.outer_loops: [1, 2, 4], method.window: [1, 2, 3, 5, 7]}
    - {label: WC4DVar, method: {name: 4dvar, background: *B, constraint: weak}, sweep: *loops}
    - label: SC4DEnVar
      method: &envar {name: 4denvar, filter: {name: etkf, members: 4}}
      sweep: &global
        method.outer_loops: [1, 4]
        method.window: [1, 3, 5]
        method.filter.members: [4, 8, 14]
    - {label: WC4DEnVar, method: {<<: *envar, constraint: weak}, sweep: *global}
    - label: LSC4DEnVar
      method: &local
        <<: *envar
        localization: {half_width: 3.65, modes: 11}
        filter: {<<: *filter, name: letkf}
      sweep: &widths
        method.outer_loops: [1, 4]
        method.filter.members: [4, 8]
        method.window: [1, 3, 5]
        "method.localization.half_width, method.filter.localization.half_width":
          [[1.83, 1.83], [3.65, 3.65], [5.48, 5.48]]
    - {label: LWC4DEnVar, method: {<<: *local, constraint: weak}, sweep: *widths}
quick: {repeats: 3}
checks:
  - claim: More members help the LETKS
    label: LETKS
    where: {members: 18, half_width: 2.74}
    score: regions.observed.rmse_analysis_q2
    below: [{label: LETKS, where: {members: 4, half_width: 2.74}}]
  - claim: Longer windows help strong 4D-Var
    label: SC4DVar
    where: {window: 5, outer_loops: 1}
    score: regions.observed.rmse_analysis_q2
    below: [{label: SC4DVar, where: {window: 1, outer_loops: 1}}]
  - claim: Longer windows help weak 4D-Var
    label: WC4DVar
    where: {window: 5}
    score: regions.observed.rmse_analysis_q2
    below: [{label: WC4DVar, where: {window: 1}}]
  - claim: Outer loops wreck strong 4D-Var
    cause: outer_loops
    label: SC4DVar
    where: {outer_loops: 4}
    score: regions.observed.rmse_analysis_q2
    above: 1.414
  - claim: More members help unlocalised 4DEnVar
    label: WC4DEnVar
    where: {members: 14, window: 1, outer_loops: 1}
    score: regions.observed.rmse_analysis_q2
    below: [{label: WC4DEnVar, where: {members: 4, window: 1, outer_loops: 1}}]
  - claim: Outer loops can harm localised 4DEnVar
    label: LSC4DEnVar
    where: {outer_loops: 1}
    score: overflowed
    below: [{label: LSC4DEnVar, where: {outer_loops: 4}}]
  - claim: Weak beats strong in one pass
    label: LWC4DEnVar
    where: {outer_loops: 1, half_width: 3.65}
    score: regions.observed.rmse_analysis_q2
    below: [{label: LSC4DEnVar, where: {outer_loops: 1, half_width: 3.65}}]
