import argparse
import importlib
import os

# One thread each, set before NumPy loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

PARTS = [
    "filters",
    "against_jax",
    "particles",
    "variational",
    "own",
    "frameworks",
    "released",
    "plain",
    "ocean",
    "tuning",
    "recommended",
    "sampling",
    "calibration",
    "hints",
    "causes",
    "growth",
    "scale",
    "places",
    "worth",
    "reading",
    "startup",
    "service",
    "sharing",
    "launches",
    "load",
    "requests",
    "dashboard",
    "soak",
]


def main():
    from dacore import machine
    from dacore.driver.run import VERSIONS
    from dacore.summary.tables import markdown_table

    parser = argparse.ArgumentParser("python -m benchmarks", description="Prints Markdown tables.")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(machine.description(), VERSIONS)
    for part in parts:
        for table in importlib.import_module(f"benchmarks.{part}").measure():
            print(
                f"\n## {part}\n\n{markdown_table([list(map(str, row)) for row in table])}",
                flush=True,
            )


main()
