title: "Benchmarks: five more models"
citation: >-
  The scores that DAPPER lists for its standard set-ups, and the medians that DAPPER 1.8.1 gave when
  they were run again.
description: >-
  A standard experiment on each of two-scale Lorenz-96, Lorenz's Model III, Kuramoto-Sivashinsky,
  the Ikeda map and Lotka-Volterra. Each row is a median over the repeats, and rows of different
  models do not compare.
spec:
  repeats: 9
  cases:
    - label: "Two scales, EnKF-N"
      <<: &two_scale
        cycles: 1280
        burn_in: 120
        model: lorenz96_two_scale
        observations: {every: 10, variables: [x], error: {variance: 0.1}}
        initial: {covariance: {variance: 0.01}}
      method: {name: enkf_n, members: 20}
    - label: "Model III, LETKF"
      <<: &model_iii
        cycles: 200
        burn_in: 50
        model: lorenz05
        observations: {every: 12, error: {variance: 1}}
        initial: {covariance: {variance: 0.001}}
      method:
        name: letkf
        members: 10
        inflation: {posterior: 1.05}
        rotate: true
        localization: {half_width: 60}
    - label: "Kuramoto-Sivashinsky, ETKF"
      <<: &flame
        cycles: 2000
        burn_in: 500
        model: kuramoto_sivashinsky
        observations: {every: 2, error: {variance: 1}}
        initial: {covariance: {variance: 0.001}}
      method: {name: etkf, members: 20, inflation: {posterior: 1.03}, rotate: true}
    - label: "Kuramoto-Sivashinsky, LETKF"
      <<: *flame
      method:
        name: letkf
        members: 6
        inflation: {posterior: 1.06}
        rotate: true
        localization: {half_width: 25}
    - label: "Ikeda, EnKF-N"
      <<: &ikeda
        cycles: 4000
        burn_in: 200
        model: ikeda
        observations: {every: 1, error: {variance: 0.1}}
        initial: {covariance: {variance: 0.1}}
      method: {name: enkf_n, members: 10, rotate: true}
    - label: "Ikeda, 200 particles"
      <<: *ikeda
      method: {name: particle, members: 200}
    - label: "Lotka-Volterra, EnKF-N"
      <<: &species
        cycles: 1000
        burn_in: 100
        model: lotka_volterra
        observations: {every: 20, variables: [x1, x3], error: {variance: 0.0016}}
        initial: {covariance: {variance: 0.0001}}
      method: {name: enkf_n, members: 6}
quick: {repeats: 3}
checks:
  - {claim: "Two scales, EnKF-N, as listed", label: "Two scales, EnKF-N", near: 0.27, <<: &median {score: rmse_analysis_median, within: 0.1}}
  - {claim: "Two scales, EnKF-N, as measured", label: "Two scales, EnKF-N", near: 0.29, <<: *median}
  - {claim: "Model III, LETKF, as measured", label: "Model III, LETKF", near: 0.29, <<: *median}
  - {claim: "Kuramoto-Sivashinsky, ETKF, as listed", label: "Kuramoto-Sivashinsky, ETKF", near: 0.115, <<: *median}
  - {claim: "Kuramoto-Sivashinsky, ETKF, as measured", label: "Kuramoto-Sivashinsky, ETKF", near: 0.113, <<: *median}
  - {claim: "Kuramoto-Sivashinsky, LETKF, as listed", label: "Kuramoto-Sivashinsky, LETKF", near: 0.14, <<: *median}
  - {claim: "Kuramoto-Sivashinsky, LETKF, as measured", label: "Kuramoto-Sivashinsky, LETKF", near: 0.136, <<: *median}
  - {claim: "Ikeda, EnKF-N, as measured", label: "Ikeda, EnKF-N", near: 0.2, <<: *median}
  - {claim: "Ikeda, 200 particles, as measured", label: "Ikeda, 200 particles", near: 0.14, <<: *median}
  - {claim: "Lotka-Volterra, EnKF-N, as measured", label: "Lotka-Volterra, EnKF-N", near: 0.019, <<: *median}
  - claim: "Two scales, the slow variable alone, as measured"
    label: "Two scales, EnKF-N"
    score: variables.x.rmse_analysis
    near: 0.13
    within: 0.1
