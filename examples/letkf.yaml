# A localised filter under model error, with half the ring observed and a gap.
name: LETKF under model error
cycles: 2000
model: {name: lorenz96, size: 40, forcing: 8.2}
truth: {model: {forcing: 8.0}}
observations:
  indices: {step: 2}
  error: {std: 1.0}
  gaps: [{first: 900, last: 905}]
method:
  name: letkf
  members: 12
  inflation: {posterior: 1.08}
  localization: {half_width: 5}
regions: {west: {stop: 20}}
diagnostics: [crps, rank_histogram]
