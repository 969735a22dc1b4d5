"""Send a study to the server at DALAB_URL, and fetch its table, one run and a report."""

from pathlib import Path

import dalab

experiment = dalab.Client().submit(Path(__file__).with_name("study.yaml")).wait()
table = experiment.summary()
print(table.pivot(index="observations.every", columns="label", values="rmse_analysis").round(2))

# A study of this size keeps only scores, but any run can be repeated with its output.
data = experiment.runs[0].rerun().wait().runs[0].to_xarray()
print(f"largest error of the first run: {abs(data['analysis'] - data['truth']).max().item():.2f}")
print("saved", experiment.report("study.html"))
