"""A call from one kernel to another, through an address that is looked up on first use.

Left to itself, Numba copies a callee into every caller and optimises it there again, so that the
time to compile grows with the depth of the calls. Here a caller holds only a reference to its
callee, and a slot for the address. When it finds the slot empty, it asks Python to fill it. So
each kernel is compiled once, and one that a run never reaches is not compiled at all.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing.templates import Signature

_SYMBOL = "wbfmr_fill_slot"
_FILL = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_void_p), ctypes.c_char_p)
_failure = threading.local()


class CalleeFailed(Exception):
    """Leaves the running kernels when a callee could not be had. `failure` tells why."""


def failure() -> BaseException:
    """Return what stopped this thread's last look-up, such as a typing error or Ctrl-C."""
    return vars(_failure).pop("error", None) or KeyboardInterrupt()


def serve_addresses(address_of: Callable[[bytes], int]) -> object:
    """Let kernels ask `address_of` for their callees. The result must be kept alive."""

    def fill(slot: "ctypes._Pointer[ctypes.c_void_p]", reference: bytes) -> None:
        try:
            slot[0] = address_of(reference)
        except BaseException as error:  # No exception can pass through the machine code.
            _failure.error = error

    callback = _FILL(fill)
    binding.add_symbol(_SYMBOL, ctypes.cast(callback, ctypes.c_void_p).value)
    return callback


def emit_call(
    context: BaseContext,
    builder: ir.IRBuilder,
    reference: bytes,
    signature: Signature,
    arguments: Sequence[ir.Value],
) -> ir.Value:
    """Emit a call to the kernel that `reference` stands for, and return its result."""
    convention = context.call_conv
    slot = cgutils.add_global_variable(builder.module, cgutils.voidptr_t, "slot")
    slot.linkage = "internal"
    slot.initializer = cgutils.voidptr_t(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        fill_type = ir.FunctionType(ir.VoidType(), [slot.type, cgutils.voidptr_t])
        fill = cgutils.get_or_insert_function(builder.module, fill_type, _SYMBOL)
        builder.call(fill, [slot, context.insert_const_string(builder.module, reference.decode())])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            convention.return_user_exc(builder, CalleeFailed)
    returned = signature.return_type
    callee_type = convention.get_function_type(returned, signature.args).as_pointer()
    callee = builder.bitcast(builder.load(slot), callee_type)
    status, result = convention.call_function(builder, callee, returned, signature.args, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result
