# Lorenz (1984): a westerly current x, and the two phases y and z of a wave. The adjoint is derived.
name: 4D-Var on Lorenz-84
model:
  name: equations
  dt: 0.05
  parameters: {a: 0.25, b: 4, F: 8, G: 1}
  equations:
    x: -y^2 - z^2 - a * x + a * F
    y: x * y - b * x * z - y + G
    z: b * x * y + x * z - z
observations: {every: 4, error: {std: 0.2}}
initial: {covariance: {std: 0.2}}
method: {name: 4dvar, window: 4, background: {std: 0.1}}
