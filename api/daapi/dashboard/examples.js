// Starting points for the form.

export const EXAMPLES = {
  first: {
    title: "A first filter",
    about: "An ensemble tracks the Lorenz attractor.",
    spec: { model: { name: "lorenz63" }, method: { name: "etkf", recommended: true } },
  },
  local: {
    title: "Localisation",
    about: "Ten members for forty variables, half of them observed.",
    spec: {
      model: { name: "lorenz96" },
      method: { name: "letkf", members: 10, inflation: { posterior: 1.05 }, localization: { half_width: 4 } },
      observations: { indices: { step: 2 } },
    },
  },
  compare: {
    title: "Three methods, tuned",
    about: "A fair comparison, on the same truths.",
    spec: { model: { name: "lorenz63" }, cases: [{ method: "etkf" }, { method: "3dvar" }, { method: "ekf" }], repeats: 4, tune: { trials: 24 } },
  },
  sweep: {
    title: "A map of settings",
    about: "Inflation against half-width.",
    spec: {
      model: { name: "lorenz96" },
      method: { name: "letkf", members: 7 },
      sweep: { "method.inflation.posterior": [1, 1.02, 1.05, 1.1, 1.2], "method.localization.half_width": [2, 4, 6, 9, 14] },
    },
  },
  equations: {
    title: "Your own equations",
    about: "Type a model, and learn one of its parameters.",
    spec: {
      model: { name: "equations", parameters: { a: 10, r: 28, b: 2.667 }, equations: { x: "a * (y - x)", y: "x * (r - z) - y", z: "x * y - b * z" } },
      estimate: { r: { mean: 25, std: 3 } },
      method: { name: "auto" },
    },
  },
  sheet: {
    title: "Two dimensions",
    about: "A field on a grid, seen at scattered cells.",
    spec: {
      model: { name: "equations", size: [16, 24], dt: 0.05, equations: { x: "(x[i,j+1] - x[i,j-2]) * x[i,j-1] - x + 8 + x[i+1,j] + x[i-1,j] - 2 * x" } },
      method: { name: "letkf", members: 16, inflation: { posterior: 1.05 }, localization: { half_width: 3 } },
      cycles: 200,
      observations: { every: 1, sample: 150 },
    },
  },
};
