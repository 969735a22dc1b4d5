title: "Goodliff 2017: the worth of each observation on land"
citation: >-
  The land-sea network of Goodliff, Amezcua and Van Leeuwen (2017), Tellus A 69, 1271565. The impact
  is that of Kalnay et al. (2012). No scores are published for this experiment.
description: >-
  The estimated impact of each of the 12 observations, beside what the forecast loses when that one
  is withheld. All rows meet the same truths and the same noise.
spec:
  repeats: 20
  cycles: 3000
  burn_in: 100
  rank_by: rmse_background
  model: {name: lorenz96, size: 24, dt: 0.01, noise: {circulant: [1.0, 0.25], scale: 0.0225}}
  truth: {spinup_steps: 200}
  initial:
    covariance: {circulant: [3.9338, 1.3789, 0.4646]}
  observations: {every: 2, indices: {stop: 12}, error: {variance: 2.0}}
  method: {name: letkf, members: 20, inflation: {adaptive: true, rtps: 0.25}, localization: {half_width: 3.65}}
  cases:
    - {label: All observations, diagnostics: [observation_impact, dfs], output: {fields: [scores, extras], every: 10}}
    - label: One withheld
      output: {fields: []}
      sweep:
        observations.withhold: [[0], [1], [2], [3], [4], [5], [6], [7], [8], [9], [10], [11]]
quick: {repeats: 6, cycles: 1500}
