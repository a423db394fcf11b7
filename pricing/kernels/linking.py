"""One kernel calling another through its address, so that a loop is compiled once for all the models that it serves."""

from typing import Any

import numba
from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, address: Any, arguments: Any) -> Any:
    """call(kernel.address, (a, b)), for a kernel that returns nothing. Nothing checks that the types are its own."""
    kinds = tuple(arguments)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        callee = builder.inttoptr(args[0], context.call_conv.get_function_type(numba.none, kinds).as_pointer())
        values = [builder.extract_value(args[1], place) for place in range(len(kinds))]
        context.call_conv.call_function(builder, callee, numba.none, kinds, values)
        return context.get_dummy_value()

    return numba.none(address, arguments), emit
