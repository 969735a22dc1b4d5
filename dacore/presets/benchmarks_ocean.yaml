title: "Benchmarks: the quasi-geostrophic ocean"
citation: >-
  The scores that DAPPER lists for its standard set-ups, and the medians that DAPPER 1.8.1 gave when
  they were run again.
description: >-
  The double gyre of Sakov and Oke (2008), seen along 300 moving tracks. The listed score has not
  been confirmed by running DAPPER. A repeat takes about half a minute.
spec:
  repeats: 3
  cycles: 300
  burn_in: 50
  model: qg
  observations: {every: 4, tracks: 300, error: {variance: 4}}
  initial: {start: attractor}
  cases:
    - label: "LETKF"
      method:
        name: letkf
        members: 25
        inflation: {posterior: 1.04}
        localization: {half_width: 18.2}
quick: {repeats: 1, cycles: 100}
checks:
  - {claim: "LETKF, as listed", label: "LETKF", near: 0.64, score: rmse_analysis_median, within: 0.1}
