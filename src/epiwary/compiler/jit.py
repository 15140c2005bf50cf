"""From an LLVM module to functions that Python calls with the GIL released."""

import ctypes
import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from llvmlite import binding, ir
from numpy.typing import NDArray

P = ParamSpec("P")
T = TypeVar("T")

PLAIN, QUICK, TUNED = 0, 1, 3  # how hard LLVM works: not at all, a few ms, or a few hundred
LARGE = 4_000  # past this many operations, optimising takes longer than it can pay back

_lock = threading.RLock()


@functools.cache
def _features() -> str:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot ask on every platform
        return ""


def register_lanes() -> int:
    """How many reals a vector register of this processor holds."""
    features = _features().split(",")
    return 8 if "+avx512f" in features else 4 if "+avx2" in features else 2


def cached(build: Callable[P, T]) -> Callable[P, T]:
    """Compile each kernel once, also when several threads ask for it together."""
    remembered: Any = functools.lru_cache(maxsize=256)(build)

    @functools.wraps(build)
    def locked(*args: P.args, **kwargs: P.kwargs) -> T:
        with _lock:
            return remembered(*args, **kwargs)

    return locked


class Library:
    """Machine code for this processor."""

    def __init__(self, module: ir.Module, effort: int) -> None:
        features = _features() + (",-prefer-256-bit" if register_lanes() == 8 else "")
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(), features=features, opt=effort, jit=True
        )
        self._signatures = {f.name: f.function_type.args for f in module.functions}
        module.triple = binding.get_process_triple()
        parsed = binding.parse_assembly(str(module))
        if effort:
            tuning = binding.create_pipeline_tuning_options(speed_level=effort)
            tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_unrolling = False, False, effort == TUNED
            builder = binding.create_pass_builder(machine, tuning)
            if effort == TUNED:
                passes = builder.getModulePassManager()
            else:
                passes = binding.create_new_module_pass_manager()
                passes.add_sroa_pass()
                passes.add_instruction_combine_pass()
                passes.add_simplify_cfg_pass()
            passes.run(parsed, builder)
        self._engine = binding.create_mcjit_compiler(parsed, machine)
        self._engine.finalize_object()

    def function(self, name: str) -> Callable[..., None]:
        """Arrays are passed by `address`. The Library must outlive the function."""
        scalars = {"i64": ctypes.c_int64, "double": ctypes.c_double}
        kinds: list[Any] = [scalars.get(str(kind), ctypes.c_void_p) for kind in self._signatures[name]]
        return ctypes.CFUNCTYPE(None, *kinds)(self._engine.get_function_address(name))


def address(array: Any) -> int:
    """Where a contiguous array begins. Asking ctypes is several times faster than asking NumPy."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # it is empty or read-only
        assert array.flags.c_contiguous
        return int(array.ctypes.data)


def aligned(count: int) -> NDArray[np.float64]:
    """Zeroed reals that begin on a cache line."""
    block = np.zeros(count + 8)
    skip = -address(block) % 64 // 8
    return block[skip : skip + count]
