# Two fields on a ring: a Lorenz-96 flow u, and a tracer c that it carries and feeds.
# Only u is observed, and the filter infers c.
name: A flow and its tracer
model:
  name: equations
  dt: 0.025
  size: 30
  parameters: {F: 8, mixing: 1.0}
  equations:
    u: (u[i+1] - u[i-2]) * u[i-1] - u[i] + F - 0.1 * c[i]
    c: -0.1 * u[i] * (c[i+1] - c[i-1]) + mixing * (c[i+1] - 2 * c[i] + c[i-1]) + u[i] - c[i]
observations: {every: 2, variables: [u]}
method: {name: letkf, members: 12, inflation: {posterior: 1.04}, localization: {half_width: 5}}
