"""The 4D-Var cost of an experiment's first window, outside the cycling loop."""

import numpy as np

from dacore.driver.run import Run
from dacore.experiment.spec import parse_spec
from dacore.methods.base import RunContext
from dacore.methods.variational.cost import Cost
from dacore.methods.variational.window import Window
from dacore.models.sweeps import Sweeps
from dacore.observing.operator import DIRECT


def cost_of(document, flow_rows=0):
    """The cost, and the size of its control variable."""
    spec = parse_spec(document)
    run, window, layout = Run(spec), spec.method.window, spec.model.layout()
    steps = spec.steps_at(0, window + 1)
    block = run.observer.block(1, steps, run.nature.advance(steps, False)[0])
    block = block._replace(operator=block.operator or DIRECT)
    setting = RunContext(
        spec.model, run.analysis, None, None, lambda b: b.root(layout.blocks), 0, steps[-1], 1
    )
    flow = 0.1 * np.random.default_rng(0).standard_normal((flow_rows, layout.size))
    cost = _cost(spec.method.variational(setting, 1.0), flow, Window(0, steps[1:], 0), block)
    return cost, layout.size * (1 + window * (spec.method.constraint == "weak")) + flow_rows


def _cost(var, flow, window, block):
    times, most = len(window.times), block.value.shape[1]
    inputs = len(block.operator.inputs)
    scratch = np.empty((times, most)), np.empty((2, len(var.x))), np.empty((times, most, inputs))
    parts = var.static, flow, var.minimiser.noise, window, block, Sweeps(*var[1:5])
    return Cost(var.x.ravel(), *parts, *scratch)
