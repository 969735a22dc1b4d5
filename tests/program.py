"""A model as a program: FOLDER INPUT OUTPUT START STEPS MEMBER SEED FORCING.

It adds a line to FOLDER/journal, and does what the first matching rule in FOLDER/rules says. With
NetCDF its file also holds a clock, and a `memory` that feeds back on the state.
"""

import json
import math
import os
import sys
import time

DT = 0.05
folder, source, target = sys.argv[1:4]
start, forcing = float(sys.argv[4]), float(sys.argv[8])
steps, member, seed = map(int, sys.argv[5:8])
step = round(start / DT)


def tendency(x, t):
    n = len(x)
    return [(x[(i + 1) % n] - x[i - 2]) * x[i - 1] - x[i] + forcing + math.sin(t) for i in range(n)]


def advanced(x):
    def moved(k, h):
        return [a + h * b for a, b in zip(x, k, strict=True)]

    for t in (start + DT * n for n in range(steps)):
        k1 = tendency(x, t)
        k2 = tendency(moved(k1, DT / 2), t + DT / 2)
        k3 = tendency(moved(k2, DT / 2), t + DT / 2)
        k4 = tendency(moved(k3, DT), t + DT)
        x = moved(
            [a + 2 * b + 2 * c + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)], DT / 6
        )
    return x


def rule_for():
    if not os.path.exists(f"{folder}/rules"):
        return {}
    with open(f"{folder}/rules") as file:
        rules = json.load(file)
    for rule in rules:
        if rule.get("member", member) == member and rule.get("step", step) == step:
            if rule.get("once"):
                try:
                    os.mkdir(f"{folder}/once-{member}-{step}")
                except FileExistsError:
                    continue
            return rule
    return {}


def note(**facts):
    facts |= {"member": member, "step": step, "steps": steps, "seed": seed, "forcing": forcing}
    with open(f"{folder}/journal", "a") as file:
        file.write(json.dumps(facts | {"pid": os.getpid(), "cwd": os.getcwd()}) + "\n")


rule = rule_for()
if is_netcdf := source.endswith(".nc"):
    import netCDF4

    with netCDF4.Dataset(source) as data:
        x, is_first = data["x"][:].tolist(), "clock" not in data.variables
        memory, clock = (
            (0.0, step) if is_first else (data["memory"][0].item(), data["clock"][0].item())
        )
    assert clock == step, f"a restart file of step {clock} at step {step}"
else:
    with open(source) as file:
        x, memory = list(map(float, file)), 0.0
if rule.get("daemon") and (child := os.fork()) == 0:
    os.setsid()
    time.sleep(600)
end = advanced(x)
note(
    x=x,
    end=end,
    memory=memory,
    daemon=rule.get("daemon") and child,
    environment=rule.get("environment") and dict(os.environ),
)
print(rule.get("say", f"member {member} at {start}"), flush=True)
while rule.get("until") and not os.path.exists(f"{folder}/{rule['until']}"):
    time.sleep(0.02)
time.sleep(rule.get("sleep", 0))
if "exit" in rule:
    print(rule.get("complain", "the solver did not converge"), file=sys.stderr)
    sys.exit(rule["exit"])
if "signal" in rule:
    os.kill(os.getpid(), rule["signal"])
writes = {
    "nan": [math.nan, *end[1:]],
    "short": end[1:],
    "same": x,
    "noisy": [v + time.time() % 1 for v in end],
}
end = writes.get(rule.get("write"), end)
if rule.get("write") == "huge":
    with open("history", "wb") as file:
        file.write(bytes(3 * 2**20))
if rule.get("write") == "nothing":
    pass
elif is_netcdf:
    with netCDF4.Dataset(target, "w") as data:
        data.createDimension("cell", len(end)), data.createDimension("one", 1)
        data.createVariable("x", "f8", ("cell",))[:] = [
            v + rule.get("feedback", 0) * memory for v in end
        ]
        data.createVariable("memory", "f8", ("one",))[:] = end[0]
        data.createVariable("clock", "i4", ("one",))[:] = step + steps
else:
    with open(target, "w") as file:
        file.write("".join(f"{value:.17g}\n" for value in end))
