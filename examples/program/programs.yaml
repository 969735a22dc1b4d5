# What DALAB_PROGRAMS names. Paths start at this file.
ring:
  command: [./ring, "{input}", "{output}", "{start}", "{steps}", "{forcing}"]
  format: netcdf
  variables: [x]
  size: 40
  dt: 0.05
  parameters: {forcing: 8}
  ranges: {forcing: [0, 20]}
  timeout: 60
