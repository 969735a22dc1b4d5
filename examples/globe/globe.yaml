# Run prepare.py first, which writes the restart files and buoys.csv.
model:
  name: program
  command: [python, drift.py, "{input}", "{output}", "{steps}"]
  format: netcdf
  variables: [sst]
  restart: restart_{member}.nc
  positions: restart_0.nc
observations:
  file: buoys.csv
  clock: {start: 2026-01-01, unit: day}
  error: {std: 0.3}
method: {name: letkf, members: 12, localization: {half_width: 1200}}
