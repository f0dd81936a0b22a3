"""All that skecg does with numba's private parts. Without it, a first call takes twice as long.

Left to itself, numba makes machine code of each function, and then again within each caller. It
optimises in three rounds, of which two serve its counting of references. It compiles a function
anew for each constant argument, and works out the type of `a + b` afresh wherever that stands. And
counting references nearly doubles the time of decoding.

`jit.py` imports this only under the releases of numba that it has been tested with.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding as llvm
from numba import config, njit, types
from numba._dynfunc import make_function
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

#: The signature of each operator or built-in function, for each tuple of argument types so far.
_SIGNATURES: dict[tuple[Any, ...], Any] = {}


def quick_njit(function: Callable[..., Any], *, allocates: bool, **options: Any) -> Any:
    """Return `njit` of a function. One that `allocates` nothing need not count references."""
    compiler = PartCompiler if options.get("no_cpython_wrapper") else _KernelCompiler
    options |= {"_nrt": allocates, "pipeline_class": compiler}
    dispatcher: Any = njit(function, **options)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template_for(
        tuple(map(types.unliteral, args)), keywords
    )
    return dispatcher


class _PartLibrary(JITCodeLibrary):
    """Keeps LLVM's code for a function as it is, for the kernels that will take it in."""

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        self._final_module.link_in(_parse(ir_module, self))

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"  # It may be dropped once it has been inlined.
        self._shared_module = self._final_module
        self._finalized = True


class _KernelLibrary(JITCodeLibrary):
    """Optimises a kernel together with its parts, in one round."""

    flags: Any

    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name == "wrapper":  # It only unpacks Python's arguments.
            for function in ir_module.functions:
                if function.name.startswith("_ZN7cpython"):
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        self._final_module.link_in(_parse(ir_module, self))

    def _optimize_final_module(self) -> None:
        is_brief = not self.flags.release_gil  # Calling it takes longer than running it.
        is_vector = bool(self.flags.fastmath)
        level = int(config.OPT)  # type: ignore[attr-defined]
        options = llvm.create_pipeline_tuning_options(min(level, 1) if is_brief else level)
        options.loop_vectorization = not is_brief
        # More copies of a vector loop are no faster here, but the coders' short loops gain a fifth.
        options.loop_interleaving = False
        options.loop_unrolling = not (is_brief or is_vector)
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


def _parse(ir_module: Any, library: JITCodeLibrary) -> Any:
    module = llvm.parse_assembly(str(ir_module))
    module.data_layout = library._codegen._data_layout
    return module


class PartCompiler(Compiler):
    """Compiles a function that only kernels call, and makes no machine code of it."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        context = self.state.targetctx
        self.state.library = _PartLibrary(context.codegen(), func.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(func)
        # Callers look a function up by its entry point, so it needs one, though at no address.
        module = result.fndesc.lookup_module()
        entry_point = make_function(module, func.__name__, "", 0, result.environment, ())
        context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


class _KernelCompiler(Compiler):
    """Compiles a function that Python calls. numba's lock keeps all other compiling out."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        library = _KernelLibrary(self.state.targetctx.codegen(), func.__qualname__)
        library.flags = self.state.flags
        library.enable_object_caching()
        self.state.library = library
        before = types.Function.get_call_type
        types.Function.get_call_type = _signature  # type: ignore[method-assign, assignment]
        try:
            return super().compile_extra(func)
        finally:
            types.Function.get_call_type = before  # type: ignore[method-assign]


def _signature(function: Any, context: Any, args: Any, keywords: Any) -> Any:
    """Return the signature of a call, and look it up if numba has found it before."""
    if keywords:
        return types.BaseFunction.get_call_type(function, context, args, keywords)
    # numba would compile `min` and `max` for each constant, and for each caller's options.
    is_min_or_max = function.typing_key in (min, max)
    if is_min_or_max:
        args = tuple(map(types.unliteral, args))
    key = (function, *args)
    if key in _SIGNATURES:
        return _SIGNATURES[key]
    signature = types.BaseFunction.get_call_type(function, context, args, keywords)
    # What numba compiles from Python may depend on the caller's options; what is built in does not.
    if is_min_or_max or function.get_impl_key(signature) is function.typing_key:
        _SIGNATURES[key] = signature
    return signature
