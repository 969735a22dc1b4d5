title: "Goodliff 2017: the weak constraint, all observed"
citation: >-
  Goodliff, Amezcua and Van Leeuwen (2017), A weak-constraint 4DEnsembleVar. Part II: experiments
  with larger models, Tellus A 69, 1271565.
description: >-
  Lorenz-96 with model noise, 4 members, and one observation time in a window. SC and WC mark the
  strong and the weak constraint, and L localisation with the paper's length of 2. Claims are on
  the median error over steps 201 to 1,200, and the observation error is 1.41.
  Unlocalised 4DEnVar runs over an uninflated ETKF, as adaptive inflation makes a lost one overflow.
single_run: true
spec:
  repeats: 20
  model: {name: lorenz96, size: 24, dt: 0.01, noise: {circulant: [1.0, 0.25], scale: 0.0225}}
  truth: {spinup_steps: 200}
  initial:
    covariance: &B {circulant: [3.9338, 1.3789, 0.4646]}
  observations: {error: {variance: 2.0}}
  sweep:
    "observations.every, cycles, burn_in": [[1, 1200, 200], [2, 600, 100], [5, 240, 40], [10, 120, 20], [20, 60, 10]]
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
  - claim: SC4DVar beats the observation error
    label: SC4DVar
    where: {every: 1}
    score: rmse_analysis_q2
    below: 1.414
  - claim: LETKS beats the observation error
    label: LETKS
    where: {every: 1}
    score: rmse_analysis_q2
    below: 1.414
  - claim: LSC4DEnVar beats the observation error
    label: LSC4DEnVar
    where: {every: 1}
    score: rmse_analysis_q2
    below: 1.414
  - claim: LWC4DEnVar beats the observation error
    label: LWC4DEnVar
    where: {every: 1}
    score: rmse_analysis_q2
    below: 1.414
  - claim: Without localisation, SC4DEnVar does not
    label: SC4DEnVar
    where: {every: 1}
    score: rmse_analysis_q2
    above: 1.414
  - claim: Without localisation, WC4DEnVar does not
    label: WC4DEnVar
    where: {every: 1}
    score: rmse_analysis_q2
    above: 1.414
  - claim: The LETKS is best
    cause: letks_inflation
    label: LETKS
    where: {every: 1}
    score: rmse_analysis_q2
    below: [{label: WC4DVar, where: {every: 1}}, {label: LSC4DEnVar, where: {every: 1}}, {label: LWC4DEnVar, where: {every: 1}}]
  - claim: Weak beats strong in localised 4DEnVar
    label: LWC4DEnVar
    where: {every: 1}
    score: rmse_analysis_q2
    below: [{label: LSC4DEnVar, where: {every: 1}}]
  - claim: It does so every 20 steps too
    label: LWC4DEnVar
    where: {every: 20}
    score: rmse_analysis_q2
    below: [{label: LSC4DEnVar, where: {every: 20}}]
