# Fit an epidemic's two rates to a ward's made-up counts, and forecast its next ten days.
name: An outbreak
model:
  name: equations
  dt: 0.1
  parameters: {beta: 0.7, gamma: 0.2, N: 1200}
  terms: {infection: beta * S * I / N}
  equations: {S: -infection, I: infection - gamma * I, R: gamma * I}
  bounds: {S: [0, null], I: [0, null]}
observations:
  file: outbreak.csv
  columns: {I: Ill}
  clock: {start: 2025-01-26, unit: day}
  missing: [-999]
  error: {distribution: poisson}
  outlier_threshold: 4
initial: {mean: {S: 1195, I: 5, R: 0}, covariance: {std: {S: 0, I: 1.5, R: 0}}}
estimate:
  beta: {std: 0.25, positive: true}
  gamma: {std: 0.08, positive: true}
method: {name: etkf, members: 200}
forecast_steps: 100
