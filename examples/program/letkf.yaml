name: A Fortran model, cycled by the LETKF
model: {name: program, program: ring, min_members: 8}
method: {name: letkf, members: 10, localization: {half_width: 6}, inflation: {posterior: 1.04}}
observations: {every: 1, error: {std: 1}}
truth: {spinup_steps: 60}
cycles: 40
