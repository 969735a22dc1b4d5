title: A filter tracks the Lorenz attractor
citation: Lorenz (1963), Deterministic nonperiodic flow.
description: >-
  Ten members follow a chaotic truth from noisy observations, to within a fraction of their error.
  Start here.
spec:
  cycles: 300
  model: lorenz63
  observations: {every: 8, error: {std: 2.0}}
  method: {name: etkf, members: 10, inflation: {posterior: 1.02}}
  diagnostics: [trajectory, rank_histogram, forecast_skill]
