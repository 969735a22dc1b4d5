name: A Fortran model, cycled by the LETKF
model:
  name: program
  command: [./ring, "{input}", "{output}", "{start}", "{steps}", "{forcing}"]
  format: netcdf
  variables: [x]
  size: 40
  dt: 0.05
  parameters: {forcing: 8}
  min_members: 8
method: {name: letkf, members: 10, localization: {half_width: 6}, inflation: {posterior: 1.04}}
observations: {every: 1, error: {std: 1}}
truth: {spinup_steps: 60}
cycles: 40
