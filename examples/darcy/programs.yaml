# What DALAB_PROGRAMS names. {k} is a file with the permeability of each cell.
darcy:
  command: [python, flow.py, "{k}", "{output}"]
  variables: [log_p]
  size: [32, 32]
  boundary: zero
  parameters: {k: 1.6}
  fields: [k]
  timeout: 60
