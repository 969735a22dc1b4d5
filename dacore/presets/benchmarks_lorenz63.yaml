title: "Benchmarks: Lorenz-63"
citation: >-
  The scores that DAPPER lists for its standard set-ups, and the medians that DAPPER 1.8.1 gave when
  they were run again.
description: >-
  All three variables are observed every 25 steps, with variance 2, which is strongly nonlinear. A
  particle filter now and then loses the truth, so each row is a median over the repeats.
spec:
  repeats: 9
  cycles: 4000
  burn_in: 200
  model: lorenz63
  observations: {every: 25, error: {variance: 2}}
  initial: {covariance: {variance: 2}}
  cases:
    - label: "EnKF-N, 3 members"
      method: {name: enkf_n, members: 3}
    - label: "EnKF-N, 10 members"
      method: {name: enkf_n, members: 10, rotate: true}
    - label: "EKF"
      method: {name: ekf, inflation: {prior: 1.914}}
    - label: "IEnKS"
      method: {name: ienks, members: 10, inflation: {posterior: 1.02}, rotate: true}
    - label: "100 particles"
      method: {name: particle, members: 100, jitter: 2.4}
    - label: "800 particles"
      method: {name: particle, members: 800, jitter: 0.9, resample_below: 0.2}
quick: {repeats: 3}
checks:
  - {claim: "EnKF-N, 3 members, as listed and measured", label: "EnKF-N, 3 members", near: 0.6, <<: &median {score: rmse_analysis_median, within: 0.1}}
  - {claim: "EnKF-N, 10 members, as listed", label: "EnKF-N, 10 members", near: 0.54, <<: *median}
  - {claim: "EnKF-N, 10 members, as measured", label: "EnKF-N, 10 members", near: 0.55, <<: *median}
  - {claim: "EKF, as listed", label: "EKF", near: 0.92, <<: *median}
  - {claim: "EKF, as measured", label: "EKF", near: 0.87, <<: *median}
  - {claim: "IEnKS, as listed and measured", label: "IEnKS", near: 0.31, <<: *median}
  - {claim: "100 particles, as listed and measured", label: "100 particles", near: 0.38, <<: *median}
  - {claim: "800 particles, as listed and measured", label: "800 particles", near: 0.28, <<: *median}
