"""Keep a fit up to date with a file that grows. The first call starts it, and later ones go on.

    python daily_fit.py outbreak.yaml

For cron, with the server at DALAB_URL:

    15 6 * * * cd ~/ward && python daily_fit.py outbreak.yaml >> daily_fit.log 2>&1

It may be called twice on one day, or not at all on another: only rows that are new are used.
"""

import sys
from pathlib import Path

import yaml

import dalab

spec = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("outbreak.yaml")
bookmark = Path(f"{spec.stem}.run")  # in the working folder; it holds the id of the latest run

with dalab.Client() as client:
    if bookmark.exists():
        data = spec.parent / yaml.safe_load(spec.read_text("utf-8"))["observations"]["file"]
        experiment = client.run(bookmark.read_text().strip()).resume(observations={"file": data})
    else:
        experiment = client.submit(spec)
    (run,) = experiment.wait(progress=False).runs

if not run.data["has_state"]:  # it overflowed, so tomorrow starts from the last good run
    sys.exit(f"The run left no state. See {experiment.url}")
bookmark.write_text(run.id)

print(experiment.url)
for name, estimate in run.summary.get("estimates", {}).items():
    low, high = estimate["interval"]
    print(f"{name} = {estimate['mean']:.3f} ({low:.3f} to {high:.3f})")
for line in run.summary["remarks"] + run.summary["causes"]:
    print(line)
