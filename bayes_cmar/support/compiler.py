"""Two changes to how numba builds kernels, which make them quicker to compile and to run."""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral

# numba counts an array's references with atomic instructions, which take a fifth of a small model's time. Each call
# from Python makes new counts for its arguments, so threads never share one, and plain arithmetic will do.
_COUNTING = """
declare void @NRT_MemInfo_call_dtor(ptr)
define void @NRT_incref(ptr %count) noinline nounwind {
  %none = icmp eq ptr %count, null
  br i1 %none, label %done, label %change
change:
  %old = load i64, ptr %count
  %new = add i64 %old, 1
  store i64 %new, ptr %count
  br label %done
done:
  ret void
}
define void @NRT_decref(ptr %count) noinline nounwind {
  %none = icmp eq ptr %count, null
  br i1 %none, label %done, label %change
change:
  %old = load i64, ptr %count
  %new = sub i64 %old, 1
  store i64 %new, ptr %count
  %last = icmp eq i64 %new, 0
  br i1 %last, label %free, label %done
free:
  call void @NRT_MemInfo_call_dtor(ptr %count)
  br label %done
done:
  ret void
}
"""


class _OuterLibrary(JITCodeLibrary):
    def finalize(self) -> None:
        self.add_llvm_module(binding.parse_assembly(_COUNTING))
        super().finalize()

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        # So that no other library's compiled code, such as PyTensor's, can find them.
        for name in ("NRT_incref", "NRT_decref"):
            self._final_module.get_function(name).linkage = "internal"


class OuterCompiler(Compiler):
    """For a kernel as Python calls it."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.state.library = _OuterLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class _InnerLibrary(JITCodeLibrary):
    """Code that is only ever linked into its callers, which optimise it and turn it into machine code."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _InnerCompiler(Compiler):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), "inner")


class Inner(CPUDispatcher):
    """A kernel as other kernels call it. numba would finish each one as if Python called it, at twice the cost."""

    def __init__(self, outer: CPUDispatcher) -> None:
        super().__init__(outer.py_func, targetoptions=outer.targetoptions, pipeline_class=_InnerCompiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Or else it is compiled again for each literal integer passed to it.
        return super().get_call_template(tuple(map(unliteral, args)), kws)

    def add_overload(self, cres: Any) -> None:
        cres = cres._replace(entry_point=object())  # Callers use it only as a key.
        self.targetctx.insert_user_function(cres.entry_point, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres
