"""The compile decorators of the first release, which are now options of `routine` and `pointer`."""

from dacore.compiler.jit import F, pointer, routine


def threaded(function: F) -> F:
    return routine(parallel=True)(function)


def leaf(function: F) -> F:
    return routine(allocates=False)(function)


def inline(function: F) -> F:
    return routine(inline=True)(function)


def view(function: F) -> F:
    return routine(slices=True)(function)


def leaf_pointer(function: F) -> F:
    return pointer(function, allocates=False)


def calling_python(function: F) -> F:
    return pointer(function, python=True)
