"""History matching: find a field of permeability from the pressures in some wells.

Run `python examples/darcy/in_python.py`. It writes darcy.png, with maps of the prior, the posterior
and the truth.
"""

import numpy as np
from flow import SIDE, pressure
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import dacore

MEMBERS, ERROR = 100, 0.02
CELLS = np.indices((SIDE, SIDE)).reshape(2, -1).T
WELLS = np.flatnonzero((CELLS % 4 == 2).all(axis=1))


def random_fields(random, count):
    """Logarithms of permeability, with a deviation of 1."""
    noise = random.standard_normal((count, 2 * SIDE, 2 * SIDE))
    smooth = gaussian_filter(noise, (0, 3, 3), mode="wrap")
    return (smooth / smooth.std())[:, :SIDE, :SIDE].reshape(count, -1)


def forward(members):
    """The logarithm of the pressure is nearer to linear in that of the permeability."""
    return np.log([pressure(np.exp(member))[WELLS] for member in members])


def match(seed=0):
    random = np.random.default_rng(seed)
    (truth,), prior = random_fields(random, 1), random_fields(random, MEMBERS)
    values = forward([truth])[0] + ERROR * random.standard_normal(len(WELLS))
    method = {"name": "esmda", "iterations": 8, "localization": {"half_width": 10}}
    return (
        truth,
        prior,
        dacore.invert(forward, prior, values, {"std": ERROR}, method, CELLS, CELLS[WELLS]),
    )


def maps(truth, prior, posterior):
    figure = Figure((11, 3.2), layout="constrained")
    fields = {
        "prior mean": prior.mean(axis=0),
        "posterior mean": posterior.mean(axis=0),
        "truth": truth,
        "posterior deviation": posterior.std(axis=0),
    }
    panels, images = figure.subplots(1, 4, sharey=True), []
    for panel, (title, field) in zip(panels, fields.items(), strict=True):
        colours = ("viridis", 0, 1) if "deviation" in title else ("RdBu_r", -2.5, 2.5)
        images.append(panel.imshow(field.reshape(SIDE, SIDE), colours[0], clim=colours[1:]))
        panel.plot(*CELLS[WELLS].T[::-1], "k.", markersize=3)
        panel.set_title(title)
    figure.colorbar(images[2], ax=panels[:3], label="log permeability", shrink=0.8)
    figure.colorbar(images[3], ax=panels[3], shrink=0.8)
    return figure


if __name__ == "__main__":
    truth, prior, found = match()
    print(f"The misfit fell from {found.misfit[0]:.0f} to {found.misfit[-1]:.2f}.")
    for name, members in {"prior": prior, "posterior": found.members}.items():
        error, spread = (
            np.sqrt(np.mean((members.mean(axis=0) - truth) ** 2)),
            members.std(axis=0).mean(),
        )
        print(f"The {name} is off by {error:.2f}, and its spread is {spread:.2f}.")
    maps(truth, prior, found.members).savefig("darcy.png", dpi=120)
