"""How the functions of a program become machine code.

Left alone, Numba optimises each function and makes machine code of it, and does both again in every caller.
Here only the main function, which inlines the others, goes all the way. That saves over a third of
the time. It overrides private methods of Numba. A program on which that fails is compiled in Numba's own way.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, types


class _Code(codegen.JITCodeLibrary):
    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)  # as it is, where Numba would simplify it first

    def _optimize_final_module(self) -> None:
        builder = self._builder()
        builder.getModulePassManager().run(self._final_module, builder)

    def _builder(self) -> Any:
        options = binding.create_pipeline_tuning_options(speed_level=3)
        # An agent has few links, so the start of an unrolled loop over them costs more than the rest saves.
        options.loop_unrolling = options.loop_interleaving = False
        # Reading neighbouring fields as one vector stalls the processor if they were just written one by one.
        options.loop_vectorization, options.slp_vectorization = True, False
        return binding.create_pass_builder(self._codegen._tm, options)


class _InlinedCode(_Code):
    """It is only linked into its callers, and never becomes machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._shared_module = self._get_module_for_linking()  # type: ignore[no-untyped-call]
        # Numba goes on to store the function's Python constants behind a global variable, so that must exist.
        names = [each.name for each in self._final_module.global_variables if "NumbaEnv" in each.name]
        self._final_module = binding.parse_assembly(
            "\n".join(f'@"{name}" = common global i8* null' for name in names)
        )
        super()._finalize_final_module()  # type: ignore[no-untyped-call]


class _SimplifiedCode(_InlinedCode):
    def _optimize_final_module(self) -> None:
        """Inline its helpers and simplify it, which also unrolls the loops of a known length."""
        passes = binding.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.run(self._final_module, self._builder())
        self._optimize_functions(self._final_module)  # type: ignore[no-untyped-call]


class _ColdCode(_InlinedCode):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("cold")
        super().add_ir_module(module)  # type: ignore[no-untyped-call]


class Main(compiler.Compiler):
    code: type[_Code] = _Code
    disjoint = False

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.noalias = self.disjoint
        self.state.library = self.code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)  # type: ignore[no-untyped-call]


class Helper(Main):
    code = _InlinedCode


class Cold(Main):
    code = _ColdCode


class Disjoint(Main):
    """For a function whose arguments never overlap, so that writing to one need not reload the others.

    Only in simplified code can LLVM tell which argument an address comes from.
    """

    code, disjoint = _SimplifiedCode, True


def for_any_number(dispatcher: Any) -> Any:
    """Keep Numba from compiling a function once more for each constant that it is called with."""
    template_for = dispatcher.get_call_template

    def general(kind: Any) -> Any:
        return kind.literal_type if isinstance(kind, types.IntegerLiteral | types.BooleanLiteral) else kind

    dispatcher.get_call_template = lambda kinds, named: template_for(tuple(map(general, kinds)), named)
    return dispatcher
