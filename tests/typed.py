"""Models typed as equations."""

LORENZ63 = {
    "name": "equations",
    "dt": 0.01,
    "parameters": {"a": 10, "r": 28, "b": 8 / 3},
    "equations": {"x": "a * (y - x)", "y": "x * (r - z) - y", "z": "x * y - b * z"},
}


def lorenz96(size):
    equations = {"x": "(x[i+1] - x[i-2]) * x[i-1] - x[i] + F"}
    return {
        "name": "equations",
        "dt": 0.05,
        "size": size,
        "parameters": {"F": 8},
        "equations": equations,
    }


# Advection and slight growth on a ring of six: linear, so that the Kalman filter is exact.
LINEAR = {
    "name": "equations",
    "dt": 0.1,
    "size": 6,
    "equations": {"x": "x[i-1] - 0.5 * x[i+1] - 0.4 * x[i]"},
}


# Chaotic, forced in time, on two axes with unlike edges.
SHEET = {
    "name": "equations",
    "dt": 0.05,
    "size": [3, 10],
    "boundary": ["mirror", "periodic"],
    "parameters": {"F": 8},
    "terms": {"mixing": "0.2 * (x[i+1,j] + x[i-1,j] - 2 * x)"},
    "equations": {"x": "(x[i,j+1] - x[i,j-2]) * x[i,j-1] - x + mixing + F + 2 * sin(5 * t)"},
}
INSTRUMENT = {"slope": "x[i+1,j] - x[i,j-1]", "bent": "x + 0.05 * x^2 + cos(t)"}
