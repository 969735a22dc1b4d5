title: "Benchmarks: Lorenz-96"
citation: >-
  The scores that DAPPER lists for its standard set-ups, and the medians that DAPPER 1.8.1 gave when
  they were run again.
description: >-
  Forty variables, all observed with variance 1 at every step, or for the IEnKS at every fourth.
  The LNETF has 80, of which the even ones are observed at every second step. Each row is a median
  over the repeats.
spec:
  repeats: 9
  cases:
    - label: "EnKF-N"
      <<: &every_step
        cycles: 3000
        burn_in: 400
        model: lorenz96
        observations: {every: 1, error: {variance: 1}}
        initial: {covariance: {variance: 0.001}}
      method: {name: enkf_n, members: 24, rotate: true}
    - label: "EnKF-N, certainty 2"
      <<: *every_step
      method: {name: enkf_n, members: 24, rotate: true, certainty: 2}
    - label: "EKF"
      <<: *every_step
      method: {name: ekf, inflation: {prior: 1.059}}
    - label: "IEnKS"
      <<: &every_fourth
        cycles: 1000
        burn_in: 100
        model: lorenz96
        observations: {every: 4, error: {variance: 1}}
        initial: {covariance: {variance: 0.001}}
      method: {name: ienks, members: 20, window: 4, certainty: 2}
    - label: "LNETF"
      <<: &even_cells
        cycles: 800
        burn_in: 200
        model: {name: lorenz96, size: 80}
        observations: {every: 2, indices: {step: 2}, error: {variance: 1}}
        initial: {covariance: {variance: 0.001}}
      method:
        name: lnetf
        members: 80
        inflation: {posterior: 1.06}
        rotate: true
        localization: {half_width: 9.1}
        error_inflation: 1.4
quick: {repeats: 3}
checks:
  - {claim: "EnKF-N, as listed", label: "EnKF-N", near: 0.21, <<: &median {score: rmse_analysis_median, within: 0.1}}
  - {claim: "EnKF-N, as measured", label: "EnKF-N", near: 0.22, <<: *median}
  - {claim: "EnKF-N, certainty 2, as listed", label: "EnKF-N, certainty 2", near: 0.18, <<: *median}
  - {claim: "EnKF-N, certainty 2, as measured", label: "EnKF-N, certainty 2", near: 0.175, <<: *median}
  - {claim: "EKF, as listed", label: "EKF", near: 0.24, <<: *median}
  - {claim: "EKF, as measured", label: "EKF", near: 0.22, <<: *median}
  - {claim: "IEnKS, as listed", label: "IEnKS", near: 0.31, <<: *median}
  - {claim: "IEnKS, as measured", label: "IEnKS", near: 0.29, <<: *median}
  - {claim: "LNETF, as listed and measured", label: "LNETF", near: 0.47, <<: *median}
