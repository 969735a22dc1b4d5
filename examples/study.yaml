# Three methods against the time between observations, the ETKF at its best inflation.
name: Filter, 3D-Var and 4D-Var
model: lorenz63
repeats: 8
sweep: {observations.every: [4, 8, 16, 24]}
best_over: [method.inflation.posterior]
cases:
  - label: ETKF
    method: {name: etkf, members: 10}
    sweep: {method.inflation.posterior: [1.01, 1.05, 1.2]}
  - {label: 3D-Var, method: {name: 3dvar, background: {estimate: forecast_error}}}
  - {label: 4D-Var, method: {name: 4dvar, window: 2}}
