"""Asks the processor for memory that will soon be read. A large graph does not fit in its cache."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qos_app.routing.kernels.jit import inline

_READ, _KEEP_NEAR, _DATA = 0, 3, 1


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        int_, address = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [address, int_, int_, int_])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address], kind)
        item = builder.bitcast(builder.gep(data, [arguments[1]]), address)
        builder.call(function, [item, int_(_READ), int_(_KEEP_NEAR), int_(_DATA)])
        return context.get_dummy_value()

    return types.void(array, index), generate


@inline
def prefetch(array: Any, index: int) -> None:
    """Of `array[index]`, in a contiguous array. It changes nothing, and any index is harmless."""
    _prefetch(array, index)  # type: ignore[call-arg]
