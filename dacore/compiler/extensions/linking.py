"""Optimise each kernel once, whole.

numba optimises and assembles every function anew inside each of its callers, so that the time to
compile grows with the square of the call depth. Here inner functions stay as unoptimised IR.
"""

import copy
from typing import Any

from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering

from dacore.compiler.extensions.borrowing import BorrowingLowering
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

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba's own pipeline compiles."""
        if self._linking_libraries:
            _link_callees(self)
            self._shared_module = None
        return super()._get_module_for_linking()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


def _link_callees(library: Any) -> None:
    """Each once, and after its callers, as a function that nothing calls yet would be dropped."""
    order: dict[Any, None] = {}

    def visit(caller: Any) -> None:
        for callee in caller._linking_libraries:
            if callee not in order:
                if isinstance(callee, _InnerLibrary):
                    visit(callee)
                order[callee] = None

    visit(library)
    for callee in reversed(order):
        library._reload_init.update(callee._reload_init)
        library._final_module.link_in(JITCodeLibrary._get_module_for_linking(callee), preserve=True)
    library._linking_libraries = []


class _OuterLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        pass

    def finalize(self) -> None:
        _link_callees(self)
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Private functions can lose the many fields of a tuple that they do not use.
        for function in self._final_module.functions:
            if function.name.startswith("_ZN7cpython"):  # long, and run once a block
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            elif function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
                # Under its old name, a parallel loop would link to it and pass all the fields.
                function.name = f"private.{function.name}"
        # One pipeline where numba runs two. Unrolling is slow to compile, and our loops are short.
        options = create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization, options.slp_vectorization = True, False
        options.loop_unrolling = options.loop_interleaving = False
        builder = create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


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
