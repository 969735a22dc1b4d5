"""Optimise each kernel once, whole.

numba optimises and assembles every function anew inside each of its callers, so that the time to
compile grows with the square of the call depth. Here inner functions stay as unoptimised IR.
"""

import copy
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering

from dacore.kernels.borrowing import BorrowingLowering
from dacore.machine import collector_paused


class _InnerLibrary(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        # numba would store a pointer in this library's machine code, of which there is none.
        detached = copy.copy(self._codegen)
        detached.set_env = lambda name, environment: None
        return detached

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _OuterLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        # Private functions can lose the many fields of a tuple that they do not use.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
                # Under its old name, a parallel loop would link to it and pass all the fields.
                function.name = f"private.{function.name}"
        super()._optimize_final_module()


class _Pipeline(Compiler):  # type: ignore[misc]
    library: Any

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (BorrowingLowering if step is NativeLowering else step, title)
            for step, title in pipeline.passes
        ]
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with collector_paused():
            return super().compile_extra(function)


class Inner(_Pipeline):
    library = _InnerLibrary


class Outer(_Pipeline):
    library = _OuterLibrary
