"""How Python functions become machine code, through numba. It holds no numerics."""
