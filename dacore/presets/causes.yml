# The first sentence of each is its gist. `python -m benchmarks causes` repeats the experiments.
root_finder: >-
  The paper finds a root of the cost's gradient, where we minimise the cost. A root can be a saddle or a
  maximum, and long windows have those. At a period of 12, our 4D-Var gives 0.39, 0.33, 0.29 and 0.28 for
  windows of 12, 24, 36 and 48 steps. A root finder on the same data gives 0.39, 0.36, 0.64 and 0.88, and
  so is best at 24 steps, as published. The hybrids with an adjoint should suffer alike, but were not tried so.
smoother_with_qsva: >-
  For one ordering no cause is known. It is not the root finder, which with a quasi-static start does as
  well as our minimiser (0.26 against 0.28 at 48 steps). Nor is it the run's length, or the choice of
  inflation within the paper's range.
letks_inflation: >-
  The LETKS's place depends on its inflation. Ours is adaptive, like the paper's, and gives 0.63. With a
  fixed factor and a half-width that are tuned it gives 0.51, and is then the best.
letks_on_land: >-
  On land our LETKS is better than the paper's, for no known reason. The size of B is ruled out: tuning it
  takes 4D-Var from 0.92 only to 0.83. The paper puts its own result down to an untuned half-width, but
  we use the same one.
outer_loops: >-
  Outer loops do no harm here, and why they did there is not known. One, two and four passes lie within
  0.02 of each other at every window length, so the first pass is already at the minimum, and no
  window length brings the effect out.
shallow_water: >-
  The shallow-water set-up is not the paper's. Its observation errors exceed the model's whole variability,
  so ours are smaller, and the half-width and the inflation are our own too.
pu_table: >-
  The paper's table contradicts itself. Its analysis errors, 0.85 to 1.24, are about those of the raw
  observations, 0.92, which any of these filters more than halves. And on the same data its three
  deterministic filters agree to 0.01, where the table has them 0.39 apart.
unlucky_run: >-
  It is one unlucky realisation. An uninflated EnKF of 10 members usually tracks, but about one run in a
  hundred is as bad as the published one.
runaway_spread: >-
  In the hybrids too RTPP lets the spread run away, so the result hangs on how the ensemble is re-centred.
  The spread is mostly about twice the error, or more. Cells marked "at the end" re-centre as the paper's text says,
  and the others at the window's start. The first reading is nearer with 10 steps, and the second with 4.
  Many windows do not converge, but that is not the cause: in one cell, converging all of them moves the
  error from 0.90 to 0.85, and at the end leaves it at 0.42.
runaway_filter: >-
  The filter's spread runs away at its tuned settings. Narrower localisation or more relaxation than the
  default raises our error, where it lowered the paper's. With 40 members at F = 8.5 the spread grows from 1.1
  to 1.7 and the error from 0.69 to 1.04, and with 10 members one run in three overflows.
