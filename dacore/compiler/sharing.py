"""Sharing one run's work between cores. A task must give the same bits however it is divided."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dacore.compiler.jit import routine
from dacore.compiler.slots import Slot, address_in, ask_owner, call_at, filled, slot_named

_Part = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


@routine(inline=True)
def portion(count: int, part: int, parts: int) -> tuple[int, int]:
    """The start and the stop of a part's share."""
    return count * part // parts, count * (part + 1) // parts


class _Threads(threading.local):
    count = 1
    pool: ThreadPoolExecutor

    def run(self, function: int, frame: int, most: int) -> None:
        call, parts = _Part(function), min(self.count, most)
        others = [self.pool.submit(call, frame, part, parts) for part in range(1, parts)]
        try:
            call(frame, 0, parts)
        finally:
            _outlast(others)
        for other in others:
            other.result()


def _outlast(tasks: list[Any]) -> None:
    """Even an interrupt must wait, as the tasks use their caller's memory."""
    try:
        wait(tasks)
    except KeyboardInterrupt:
        _outlast(tasks)
        raise


_threads, _counting = _Threads(), threading.Lock()
# Its address counts the runs that have threads. With none, compiled code need not ask Python.
_slot = Slot(0, _threads)
_slot.publish("threads")


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """For the kernels that this thread calls. No thread outlives it, so a later fork is safe."""
    if count == 1 or _threads.count > 1:
        yield
        return
    with ThreadPoolExecutor(count - 1) as pool:
        try:
            _threads.count, _threads.pool = count, pool
            with _counting:
                _slot.address = (_slot.address or 0) + 1
            yield
        finally:
            _threads.count = 1
            with _counting:
                _slot.address -= 1


def _part_function(context: Any, module: Any, signature: Any, frame_type: Any) -> Any:
    """A `_Part`, whose frame holds the task's address and its arguments."""
    kind = ir.FunctionType(ir.VoidType(), [frame_type, cgutils.intp_t, cgutils.intp_t])
    function = ir.Function(module, kind, module.get_unique_name("part"))
    function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
    frame, part, parts = function.args
    address, *passed = cgutils.unpack_tuple(builder, builder.load(frame))
    values = context.get_arg_packer(signature.args[2:]).from_arguments(builder, passed)
    python = context.get_python_api(builder)
    state = python.save_thread()
    status, _ = call_at(context, builder, address, signature, [part, parts, *values])
    python.restore_thread(state)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.raise_error(builder, python, status)
    builder.ret_void()
    return function


def _lower_share(context: Any, builder: Any, signature: Any, values: Any) -> None:
    most, task = values[0], signature.args[1].routine
    given = zip(cgutils.unpack_tuple(builder, values[2]), signature.args[2], strict=True)
    kinds = task.signature.args[2:]
    arguments = [context.cast(builder, *one, kind) for one, kind in zip(given, kinds, strict=True)]
    address = filled(context, builder, slot_named(builder, task.name))
    threads = slot_named(builder, "threads")
    is_shared = builder.and_(
        builder.icmp_signed(">", most, most.type(1)),
        cgutils.is_not_null(builder, address_in(builder, threads)),
    )
    with builder.if_else(is_shared) as (together, alone):
        with together:
            passed = context.get_arg_packer(kinds).as_arguments(builder, arguments)
            frame = cgutils.alloca_once_value(
                builder, cgutils.make_anonymous_struct(builder, [address, *passed])
            )
            function = _part_function(context, builder.module, task.signature, frame.type)
            count = builder.inttoptr(most, cgutils.voidptr_t)
            ask_owner(context, builder, threads, "run", function, frame, count)
        with alone:
            whole = [most.type(0), most.type(1), *arguments]
            status, _ = call_at(context, builder, address, task.signature, whole)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)


def _share(_: Any, most: Any, task: Any, *arguments: Any) -> Any:
    """Call task(part, parts, *arguments) on each of this run's threads, or on `most` of them.

    The task is a routine that stands `apart`.
    """
    return types.void(types.int64, task, types.StarArgTuple.from_types(arguments)), _lower_share


share: Callable[..., None] = intrinsic(_share)
