"""NumPy's standard normal draws, to the bit."""

from typing import Any

from dacore.compiler.jit import routine
from dacore.compiler.mode import IS_PLAIN
from dacore.kernels.arrays import Random, Vector

if IS_PLAIN:

    @routine
    def fill_with_normals(random: Any, out: Any) -> None:
        for i in range(len(out)):
            out[i] = random.standard_normal()

else:
    from dacore.compiler.extensions.ziggurat import fill_with_normals


@routine(apart=True)
def draw_normals(random: Random, out: Vector) -> None:
    fill_with_normals(random, out)
