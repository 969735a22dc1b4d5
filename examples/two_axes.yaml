# Turbulent waves (the complex Ginzburg-Landau equation, for u + i v) in a channel with walls.
# An instrument that saturates sees u at 100 places, which change every cycle.
name: Waves in a channel
cycles: 200
model:
  name: equations
  dt: 0.025
  size: [24, 48]
  boundary: [mirror, periodic]
  parameters: {a: 1, b: -1.4}
  terms:
    lap_u: "u[i+1,j] + u[i-1,j] + u[i,j+1] + u[i,j-1] - 4 * u"
    lap_v: "v[i+1,j] + v[i-1,j] + v[i,j+1] + v[i,j-1] - 4 * v"
    power: "u^2 + v^2"
  equations:
    u: "u + lap_u - a * lap_v - power * (u - b * v)"
    v: "v + lap_v + a * lap_u - power * (v + b * u)"
observations:
  every: 20
  operator: {signal: "tanh(u)"}
  sample: 100
  error: {std: 0.1}
initial: {covariance: {std: 0.3}}
method: {name: letkf, members: 20, inflation: {posterior: 1.04}, localization: {half_width: 5}}
