name: The same model, typed
model:
  name: equations
  equations: {x: "(x[i+1] - x[i-2]) * x[i-1] - x[i] + forcing"}
  size: 40
  dt: 0.05
  parameters: {forcing: 8}
method: {name: letkf, members: 10, localization: {half_width: 6}, inflation: {posterior: 1.04}}
observations: {every: 1, error: {std: 1}}
truth: {spinup_steps: 60}
cycles: 40
