title: "A two-scale truth under a one-scale model"
citation: >-
  The two scales of Lorenz (1996), Predictability: a problem partly solved. No scores are published
  for this experiment.
description: >-
  Nature has fast waves that the model lacks. Every second slow value is observed. Each method is
  tuned for that model error, on truths of its own.
spec:
  repeats: 10
  cycles: 1000
  model: {name: lorenz96, size: 36, forcing: 10}
  truth:
    model: {name: lorenz96_two_scale, size: 36, fast: 10, forcing: 10}
    spinup_steps: 200
  observations: {every: 1, indices: {step: 2}, error: {std: 1}}
  tune: {trials: 32, cycles: 500}
  cases:
    - label: LETKF
      method: &filter {name: letkf, members: 10, inflation: {posterior: 1.2}, localization: {half_width: 4}}
    - label: 4D-Var
      method: {name: 4dvar, window: 4, background: &B {std: 1}}
    - label: Hybrid gain
      method: {name: hybrid_gain, filter: *filter, background: *B}
    - label: E4DVAR
      method: {name: hybrid_4dvar, window: 2, filter: *filter, localization: &modes {half_width: 4, modes: 17}, background: *B}
    - label: 4DEnVar
      method: {name: 4denvar, window: 2, filter: *filter, localization: *modes}
quick: {repeats: 3, cycles: 400, tune: {trials: 10, cycles: 200}}
