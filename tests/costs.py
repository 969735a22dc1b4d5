"""The 4D-Var cost of an experiment's first window, outside the cycling loop."""

import numpy as np

from dacore.driver.run import Run
from dacore.methods import Setting
from dacore.methods.parts.cost import Cost
from dacore.methods.parts.window import Window
from dacore.spec.spec import parse_spec


def cost_of(document, flow_rows=0):
    """The cost, and the size of its control variable."""
    spec = parse_spec(document)
    run, window, layout = Run(spec), spec.method.window, spec.model.layout()
    steps = spec.steps_at(0, window + 1)
    block = run.observer.block(1, steps, run.nature.advance(steps, False)[0])
    setting = Setting(
        spec.model, run.analysis, None, None, lambda b: b.root(layout.blocks), 0, steps[-1], 1
    )
    own = spec.method.variational(setting, 1.0)
    flow = 0.1 * np.random.default_rng(0).standard_normal((flow_rows, layout.size))
    scratch = np.empty((window, block.value.shape[1])), np.empty((2, layout.size))
    cost = Cost(
        run.analysis,
        own.static,
        flow,
        own.search.noise,
        Window(0, steps[1:]),
        block,
        own.linear,
        own.stages,
        *scratch,
    )
    return cost, layout.size * (1 + window * (spec.method.constraint == "weak")) + flow_rows
