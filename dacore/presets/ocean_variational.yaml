title: "4D-Var and its hybrids on the quasi-geostrophic ocean"
citation: The double gyre of Sakov and Oke (2008). No scores of these methods are published for it.
description: >-
  4D-Var with a smooth B, E4DVAR and 4DEnVar, beside the LETKF, seen along 300 moving tracks. Each
  has the best of a few settings that were tried on seed 0. A repeat takes about six minutes.
spec:
  seed: 1
  repeats: 3
  cycles: 120
  burn_in: 30
  model: qg
  observations: {every: 4, tracks: 300, error: {variance: 4}}
  initial: {start: attractor}
  cases:
    - label: "LETKF"
      method: &filter
        name: letkf
        members: 25
        inflation: {posterior: 1.04}
        localization: {half_width: 18.2}
    - label: "4D-Var"
      method:
        name: 4dvar
        window: 3
        outer_loops: 1
        background: {std: 1, correlation_length: 3}
    - label: "E4DVAR"
      method:
        name: hybrid_4dvar
        window: 3
        outer_loops: 1
        filter: *filter
        ensemble_weight: 0.8
        localization: {half_width: 18.2, modes: 100}
        background: {std: 0.5, correlation_length: 4}
    - label: "4DEnVar"
      method:
        name: 4denvar
        window: 1
        outer_loops: 1
        filter: *filter
        localization: {half_width: 18.2, modes: 60}
quick: {repeats: 1, cycles: 60}
