title: "L63-DAS: the hybrid gain with two members"
citation: >-
  L63-DAS (Cheng Da, University of Maryland), Data assimilation experiments with the Lorenz-63
  model: solutions (2021).
description: >-
  Two members without inflation cannot track the truth. Blended half and half with 3D-Var, they
  can.
single_run: true
spec:
  cycles: 4000
  burn_in: 3000
  repeats: 50
  model: {name: lorenz63, dt: 0.01}
  observations: {every: 8, error: {std: 1.414}}
  initial: {start: attractor}
  cases:
    - label: 3D-Var
      method:
        name: 3dvar
        background: &B {matrix: [[1.278, 1.791, 0.009], [1.791, 4.003, 0.069], [0.009, 0.069, 5.273]]}
    - {label: ETKF, method: {name: etkf, members: 2}}
    - {label: EnKF, method: {name: enkf, members: 2}}
    - label: hybrid ETKF
      method: {name: hybrid_gain, ensemble_weight: 0.5, background: *B, filter: {name: etkf, members: 2}}
    - label: hybrid EnKF
      method: {name: hybrid_gain, ensemble_weight: 0.5, background: *B, filter: {name: enkf, members: 2}}
quick: {repeats: 8}
checks:
  - {claim: The two-member ETKF fails, label: ETKF, fails: true}
  - {claim: Its hybrid tracks, label: hybrid ETKF, below: 1.414}
  - {claim: Its hybrid beats 3D-Var, label: hybrid ETKF, below: [{label: 3D-Var}]}
  - {claim: The two-member EnKF fails, label: EnKF, fails: true}
  - {claim: Its hybrid tracks, label: hybrid EnKF, below: 1.414}
  - {claim: Its hybrid beats 3D-Var, label: hybrid EnKF, below: [{label: 3D-Var}]}
