title: "Zhang 2007, Table 1: E4DVAR with a window of 10 steps"
citation: >-
  Zhang, Zhang and Hansen (2007), Coupling ensemble Kalman filter with four-dimensional
  variational data assimilation.
description: >-
  Ten years of Lorenz-96 with 80 variables, a quarter of them observed. Nature has F = 8, and the
  model 8, 8.5 or 9. A label gives the members m, the half-width R, the relaxation a and the
  ensemble's weight b. The ensemble is re-centred at the window's start, or in cases marked
  `end` at its end, where the error is always taken. The quick size is two years, which is short under model error.
single_run: true
spec:
  cycles: 7300
  burn_in: 60
  repeats: 3
  rank_by: rmse_window_end
  model: {name: lorenz96, size: 80, dt: 0.05}
  truth: {model: {forcing: 8.0}}
  observations: {every: 2, indices: {step: 4}, error: {std: 0.2}}
  initial: {covariance: {variance: 0.04}}
  method:
    name: hybrid_4dvar
    window: 5
    observe_window_start: true
    recenter: window_start
    background: {variance: 0.04}
    filter: {name: ensrf}
  cases:
    - label: F 8 4D-Var
      model: {forcing: 8}
      method: &4dvar {name: 4dvar, window: 5, observe_window_start: true, background: {variance: 0.04}}
    - label: F 8 EnKF m40 R8 a0.5
      model: {forcing: 8}
      method: {name: ensrf, members: 40, localization: {half_width: 8}, inflation: {rtpp: 0.5}}
    - label: F 8 EnKF m40 R12 a0.3
      model: {forcing: 8}
      method: {name: ensrf, members: 40, localization: {half_width: 12}, inflation: {rtpp: 0.3}}
    - label: F 8 EnKF m10 R8 a0.5
      model: {forcing: 8}
      method: {name: ensrf, members: 10, localization: {half_width: 8}, inflation: {rtpp: 0.5}}
    - label: F 8 EnKF m10 R4 a0.7
      model: {forcing: 8}
      method: {name: ensrf, members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.7}}
    - label: F 8 E4DVAR m40 R8 a0.5 b1.0
      model: {forcing: 8}
      method: {ensemble_weight: 1.0, localization: {half_width: 8},
               filter: {members: 40, localization: {half_width: 8}, inflation: {rtpp: 0.5}}}
    - label: F 8 E4DVAR m40 R12 a0.3 b1.0
      model: {forcing: 8}
      method: {ensemble_weight: 1.0, localization: {half_width: 12},
               filter: {members: 40, localization: {half_width: 12}, inflation: {rtpp: 0.3}}}
    - label: F 8 E4DVAR m10 R8 a0.5 b1.0
      model: {forcing: 8}
      method: {ensemble_weight: 1.0, localization: {half_width: 8},
               filter: {members: 10, localization: {half_width: 8}, inflation: {rtpp: 0.5}}}
    - label: F 8 E4DVAR m40 R8 a0.5 b0.5
      model: {forcing: 8}
      method: {ensemble_weight: 0.5, localization: {half_width: 8},
               filter: {members: 40, localization: {half_width: 8}, inflation: {rtpp: 0.5}}}
    - label: F 8 E4DVAR m10 R8 a0.5 b0.5
      model: {forcing: 8}
      method: {ensemble_weight: 0.5, localization: {half_width: 8},
               filter: {members: 10, localization: {half_width: 8}, inflation: {rtpp: 0.5}}}
    - label: F 8.5 4D-Var
      model: {forcing: 8.5}
      method: *4dvar
    - label: F 8.5 EnKF m40 R4 a0.6
      model: {forcing: 8.5}
      method: {name: ensrf, members: 40, localization: {half_width: 4}, inflation: {rtpp: 0.6}}
    - label: F 8.5 EnKF m40 R3 a0.6
      model: {forcing: 8.5}
      method: {name: ensrf, members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}
    - label: F 8.5 EnKF m10 R4 a0.6
      model: {forcing: 8.5}
      method: {name: ensrf, members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.6}}
    - label: F 8.5 EnKF m10 R3 a0.7
      model: {forcing: 8.5}
      method: {name: ensrf, members: 10, localization: {half_width: 3}, inflation: {rtpp: 0.7}}
    - label: F 8.5 E4DVAR m40 R4 a0.6 b1.0
      model: {forcing: 8.5}
      method: {ensemble_weight: 1.0, localization: {half_width: 4},
               filter: {members: 40, localization: {half_width: 4}, inflation: {rtpp: 0.6}}}
    - label: F 8.5 E4DVAR m40 R3 a0.6 b1.0
      model: {forcing: 8.5}
      method: {ensemble_weight: 1.0, localization: {half_width: 3},
               filter: {members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}}
    - label: F 8.5 E4DVAR m10 R4 a0.6 b1.0
      model: {forcing: 8.5}
      method: {ensemble_weight: 1.0, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.6}}}
    - label: F 8.5 E4DVAR m10 R4 a0.7 b1.0
      model: {forcing: 8.5}
      method: {ensemble_weight: 1.0, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.7}}}
    - label: F 8.5 E4DVAR m40 R4 a0.6 b0.5
      model: {forcing: 8.5}
      method: {ensemble_weight: 0.5, localization: {half_width: 4},
               filter: {members: 40, localization: {half_width: 4}, inflation: {rtpp: 0.6}}}
    - label: F 8.5 E4DVAR m40 R3 a0.6 b0.4
      model: {forcing: 8.5}
      method: {ensemble_weight: 0.4, localization: {half_width: 3},
               filter: {members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}}
    - label: F 8.5 E4DVAR m10 R4 a0.6 b0.5
      model: {forcing: 8.5}
      method: {ensemble_weight: 0.5, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.6}}}
    - label: F 8.5 E4DVAR m10 R4 a0.7 b0.3
      model: {forcing: 8.5}
      method: {ensemble_weight: 0.3, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.7}}}
    - label: F 9 4D-Var
      model: {forcing: 9}
      method: *4dvar
    - label: F 9 EnKF m40 R4 a0.6
      model: {forcing: 9}
      method: {name: ensrf, members: 40, localization: {half_width: 4}, inflation: {rtpp: 0.6}}
    - label: F 9 EnKF m40 R3 a0.6
      model: {forcing: 9}
      method: {name: ensrf, members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}
    - label: F 9 EnKF m10 R4 a0.6
      model: {forcing: 9}
      method: {name: ensrf, members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.6}}
    - label: F 9 EnKF m10 R2 a0.6
      model: {forcing: 9}
      method: {name: ensrf, members: 10, localization: {half_width: 2}, inflation: {rtpp: 0.6}}
    - label: F 9 E4DVAR m40 R4 a0.6 b1.0
      model: {forcing: 9}
      method: {ensemble_weight: 1.0, localization: {half_width: 4},
               filter: {members: 40, localization: {half_width: 4}, inflation: {rtpp: 0.6}}}
    - label: F 9 E4DVAR m40 R3 a0.6 b1.0
      model: {forcing: 9}
      method: {ensemble_weight: 1.0, localization: {half_width: 3},
               filter: {members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}}
    - label: F 9 E4DVAR m10 R4 a0.6 b1.0
      model: {forcing: 9}
      method: {ensemble_weight: 1.0, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.6}}}
    - label: F 9 E4DVAR m10 R3 a0.7 b1.0
      model: {forcing: 9}
      method: {ensemble_weight: 1.0, localization: {half_width: 3},
               filter: {members: 10, localization: {half_width: 3}, inflation: {rtpp: 0.7}}}
    - label: F 9 E4DVAR m40 R4 a0.6 b0.5
      model: {forcing: 9}
      method: {ensemble_weight: 0.5, localization: {half_width: 4},
               filter: {members: 40, localization: {half_width: 4}, inflation: {rtpp: 0.6}}}
    - label: F 9 E4DVAR m40 R3 a0.6 b0.4
      model: {forcing: 9}
      method: {ensemble_weight: 0.4, localization: {half_width: 3},
               filter: {members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}}
    - label: F 9 E4DVAR m10 R4 a0.6 b0.5
      model: {forcing: 9}
      method: {ensemble_weight: 0.5, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.6}}}
    - label: F 9 E4DVAR m10 R4 a0.7 b0.3
      model: {forcing: 9}
      method: {ensemble_weight: 0.3, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.7}}}
    - label: F 8.5 E4DVAR m40 R3 a0.6 b1.0 end
      model: {forcing: 8.5}
      method: {recenter: window_end, ensemble_weight: 1.0, localization: {half_width: 3},
               filter: {members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}}
    - label: F 8.5 E4DVAR m10 R4 a0.7 b1.0 end
      model: {forcing: 8.5}
      method: {recenter: window_end, ensemble_weight: 1.0, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.7}}}
    - label: F 8.5 E4DVAR m40 R3 a0.6 b0.4 end
      model: {forcing: 8.5}
      method: {recenter: window_end, ensemble_weight: 0.4, localization: {half_width: 3},
               filter: {members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}}
    - label: F 8.5 E4DVAR m10 R4 a0.7 b0.3 end
      model: {forcing: 8.5}
      method: {recenter: window_end, ensemble_weight: 0.3, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.7}}}
    - label: F 9 E4DVAR m40 R3 a0.6 b1.0 end
      model: {forcing: 9}
      method: {recenter: window_end, ensemble_weight: 1.0, localization: {half_width: 3},
               filter: {members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}}
    - label: F 9 E4DVAR m10 R3 a0.7 b1.0 end
      model: {forcing: 9}
      method: {recenter: window_end, ensemble_weight: 1.0, localization: {half_width: 3},
               filter: {members: 10, localization: {half_width: 3}, inflation: {rtpp: 0.7}}}
    - label: F 9 E4DVAR m40 R3 a0.6 b0.4 end
      model: {forcing: 9}
      method: {recenter: window_end, ensemble_weight: 0.4, localization: {half_width: 3},
               filter: {members: 40, localization: {half_width: 3}, inflation: {rtpp: 0.6}}}
    - label: F 9 E4DVAR m10 R4 a0.7 b0.3 end
      model: {forcing: 9}
      method: {recenter: window_end, ensemble_weight: 0.3, localization: {half_width: 4},
               filter: {members: 10, localization: {half_width: 4}, inflation: {rtpp: 0.7}}}
quick: {cycles: 1460}
checks:
  - {claim: "F 8, 4D-Var", label: F 8 4D-Var, near: 0.19, within: 0.3}
  - {claim: "F 8, EnKF, 40 members, default", label: F 8 EnKF m40 R8 a0.5, near: 0.14, within: 0.3}
  - {claim: "F 8, EnKF, 40 members, tuned", label: F 8 EnKF m40 R12 a0.3, near: 0.12, within: 0.3}
  - {claim: "F 8, EnKF, 10 members, default", label: F 8 EnKF m10 R8 a0.5, fails: true}
  - {claim: "F 8, EnKF, 10 members, tuned", label: F 8 EnKF m10 R4 a0.7, near: 0.84, within: 0.3, cause: runaway_filter}
  - {claim: "F 8, E4DVAR1, 40 members, default", label: F 8 E4DVAR m40 R8 a0.5 b1.0, near: 0.13, within: 0.3}
  - {claim: "F 8, E4DVAR1, 40 members, tuned", label: F 8 E4DVAR m40 R12 a0.3 b1.0, near: 0.11, within: 0.3}
  - {claim: "F 8, E4DVAR1, 10 members, default", label: F 8 E4DVAR m10 R8 a0.5 b1.0, near: 0.13, within: 0.3}
  - {claim: "F 8, E4DVAR1, 10 members, tuned", label: F 8 E4DVAR m10 R8 a0.5 b1.0, near: 0.13, within: 0.3}
  - {claim: "F 8, E4DVAR2, 40 members, default", label: F 8 E4DVAR m40 R8 a0.5 b0.5, near: 0.17, within: 0.3}
  - {claim: "F 8, E4DVAR2, 40 members, tuned", label: F 8 E4DVAR m40 R12 a0.3 b1.0, near: 0.11, within: 0.3}
  - {claim: "F 8, E4DVAR2, 10 members, default", label: F 8 E4DVAR m10 R8 a0.5 b0.5, near: 0.16, within: 0.3}
  - {claim: "F 8, E4DVAR2, 10 members, tuned", label: F 8 E4DVAR m10 R8 a0.5 b1.0, near: 0.13, within: 0.3}
  - {claim: "F 8.5, 4D-Var", label: F 8.5 4D-Var, near: 0.45, within: 0.3}
  - {claim: "F 8.5, EnKF, 40 members, default", label: F 8.5 EnKF m40 R4 a0.6, near: 0.68, within: 0.3}
  - {claim: "F 8.5, EnKF, 40 members, tuned", label: F 8.5 EnKF m40 R3 a0.6, near: 0.64, within: 0.3, cause: runaway_filter}
  - {claim: "F 8.5, EnKF, 10 members, default", label: F 8.5 EnKF m10 R4 a0.6, fails: true}
  - {claim: "F 8.5, EnKF, 10 members, tuned", label: F 8.5 EnKF m10 R3 a0.7, near: 1.48, within: 0.3, cause: runaway_filter}
  - {claim: "F 8.5, E4DVAR1, 40 members, default", label: F 8.5 E4DVAR m40 R4 a0.6 b1.0, near: 0.40, within: 0.3}
  - {claim: "F 8.5, E4DVAR1, 40 members, tuned", label: F 8.5 E4DVAR m40 R3 a0.6 b1.0, near: 0.38, within: 0.3, cause: runaway_spread}
  - {claim: "F 8.5, E4DVAR1, 40 members, tuned, at the end", label: F 8.5 E4DVAR m40 R3 a0.6 b1.0 end, near: 0.38, within: 0.3, cause: runaway_spread}
  - {claim: "F 8.5, E4DVAR1, 10 members, default", label: F 8.5 E4DVAR m10 R4 a0.6 b1.0, near: 0.45, within: 0.3}
  - {claim: "F 8.5, E4DVAR1, 10 members, tuned", label: F 8.5 E4DVAR m10 R4 a0.7 b1.0, near: 0.38, within: 0.3, cause: runaway_spread}
  - {claim: "F 8.5, E4DVAR1, 10 members, tuned, at the end", label: F 8.5 E4DVAR m10 R4 a0.7 b1.0 end, near: 0.38, within: 0.3, cause: runaway_spread}
  - {claim: "F 8.5, E4DVAR2, 40 members, default", label: F 8.5 E4DVAR m40 R4 a0.6 b0.5, near: 0.36, within: 0.3}
  - {claim: "F 8.5, E4DVAR2, 40 members, tuned", label: F 8.5 E4DVAR m40 R3 a0.6 b0.4, near: 0.35, within: 0.3, cause: runaway_spread}
  - {claim: "F 8.5, E4DVAR2, 40 members, tuned, at the end", label: F 8.5 E4DVAR m40 R3 a0.6 b0.4 end, near: 0.35, within: 0.3, cause: runaway_spread}
  - {claim: "F 8.5, E4DVAR2, 10 members, default", label: F 8.5 E4DVAR m10 R4 a0.6 b0.5, near: 0.40, within: 0.3}
  - {claim: "F 8.5, E4DVAR2, 10 members, tuned", label: F 8.5 E4DVAR m10 R4 a0.7 b0.3, near: 0.36, within: 0.3, cause: runaway_spread}
  - {claim: "F 8.5, E4DVAR2, 10 members, tuned, at the end", label: F 8.5 E4DVAR m10 R4 a0.7 b0.3 end, near: 0.36, within: 0.3, cause: runaway_spread}
  - {claim: "F 9, 4D-Var", label: F 9 4D-Var, near: 1.12, within: 0.3}
  - {claim: "F 9, EnKF, 40 members, default", label: F 9 EnKF m40 R4 a0.6, fails: true}
  - {claim: "F 9, EnKF, 40 members, tuned", label: F 9 EnKF m40 R3 a0.6, near: 1.24, within: 0.3}
  - {claim: "F 9, EnKF, 10 members, default", label: F 9 EnKF m10 R4 a0.6, fails: true}
  - {claim: "F 9, EnKF, 10 members, tuned", label: F 9 EnKF m10 R2 a0.6, near: 1.76, within: 0.3}
  - {claim: "F 9, E4DVAR1, 40 members, default", label: F 9 E4DVAR m40 R4 a0.6 b1.0, near: 0.81, within: 0.3}
  - {claim: "F 9, E4DVAR1, 40 members, tuned", label: F 9 E4DVAR m40 R3 a0.6 b1.0, near: 0.70, within: 0.3, cause: runaway_spread}
  - {claim: "F 9, E4DVAR1, 40 members, tuned, at the end", label: F 9 E4DVAR m40 R3 a0.6 b1.0 end, near: 0.70, within: 0.3, cause: runaway_spread}
  - {claim: "F 9, E4DVAR1, 10 members, default", label: F 9 E4DVAR m10 R4 a0.6 b1.0, near: 1.10, within: 0.3}
  - {claim: "F 9, E4DVAR1, 10 members, tuned", label: F 9 E4DVAR m10 R3 a0.7 b1.0, near: 0.70, within: 0.3, cause: runaway_spread}
  - {claim: "F 9, E4DVAR1, 10 members, tuned, at the end", label: F 9 E4DVAR m10 R3 a0.7 b1.0 end, near: 0.70, within: 0.3, cause: runaway_spread}
  - {claim: "F 9, E4DVAR2, 40 members, default", label: F 9 E4DVAR m40 R4 a0.6 b0.5, near: 0.80, within: 0.3}
  - {claim: "F 9, E4DVAR2, 40 members, tuned", label: F 9 E4DVAR m40 R3 a0.6 b0.4, near: 0.66, within: 0.3, cause: runaway_spread}
  - {claim: "F 9, E4DVAR2, 40 members, tuned, at the end", label: F 9 E4DVAR m40 R3 a0.6 b0.4 end, near: 0.66, within: 0.3, cause: runaway_spread}
  - {claim: "F 9, E4DVAR2, 10 members, default", label: F 9 E4DVAR m10 R4 a0.6 b0.5, near: 0.88, within: 0.3}
  - {claim: "F 9, E4DVAR2, 10 members, tuned", label: F 9 E4DVAR m10 R4 a0.7 b0.3, near: 0.68, within: 0.3, cause: runaway_spread}
  - {claim: "F 9, E4DVAR2, 10 members, tuned, at the end", label: F 9 E4DVAR m10 R4 a0.7 b0.3 end, near: 0.68, within: 0.3, cause: runaway_spread}
