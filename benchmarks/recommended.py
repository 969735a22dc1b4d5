"""Whether the recommended settings hold on seeds that the tuner never saw.

`python -m benchmarks.recommended MODEL...` tries the table's for those models, and without a model
it tries the rules.
"""

import sys

import dacore
from dacore.methods import METHODS
from dacore.recommended.table import table
from dacore.summary.tables import markdown_table, number
from tests.problems import UNKNOWN

SEEDS = list(range(1, 21))
SAME_ANALYSES = {"eakf": "ensrf", "etks": "etkf", "letks": "letkf"}
BY_RULES = "auto", "etkf", "eakf", "ienks", "particle", "3dvar", "4dvar", "4denvar"


def cell(problem, name):
    """The mean error where it held, and how often that was, unless always."""
    method = {"name": name, "recommended": True}
    spec = problem | {"method": method, "sweep": {"seed": SEEDS}, "output": {"fields": []}}
    try:
        rows = dacore.run_study(spec).rows
    except dacore.SpecError:
        return "refused"
    errors = [row["rmse_analysis"] for row in rows if row["succeeded"] and not row["diverged"]]
    mean = number(sum(errors) / len(errors)) if errors else "lost"
    return mean + f" ({len(errors)})" * (len(errors) < len(SEEDS))


def by_table(models):
    lines = [["method", *(f"`{model}`" for model in models)]]
    for name in (name for name in METHODS.classes if name not in SAME_ANALYSES):
        twins = [f"`{one}`" for one in METHODS.classes if SAME_ANALYSES.get(one, one) == name]
        lines.append([", ".join(twins), *(cell({"model": model}, name) for model in models)])
        print(*lines[-1], file=sys.stderr, flush=True)
    return lines


def by_rules():
    lines = [["problem", *(f"`{name}`" for name in BY_RULES)]]
    for title, problem in UNKNOWN.items():
        lines.append([title, *(cell(problem | {"cycles": 300}, name) for name in BY_RULES)])
        print(*lines[-1], file=sys.stderr, flush=True)
    return lines


def measure():
    yield by_table(list(table()))
    yield by_rules()


if __name__ == "__main__":
    print(markdown_table(by_table(sys.argv[1:]) if sys.argv[1:] else by_rules()))
