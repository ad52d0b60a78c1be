"""Records, tables and functions by address, so that compiled models of any shape can meet in one event loop.

Numba passes a record as one pointer, but an array as seven words, and has no list of records of different types.
So a model's whole state is one record, which refers to its tables, to packets and to other models by address.
Tables are checked under NUMBA_BOUNDSCHECK=1. An address is not, so follow only those that you keep.
"""

import ctypes
import re
import weakref
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from traffic.compiled import Array, entry, folded, lean_kernel, subroutine
from traffic.errors import InputError
from traffic.kernel_cache import sources_of

Record = Any

intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic
whole: Any = np.int64
"""Wrap a constant argument in this, or Numba compiles the callee anew for that constant."""


def record(ints: str = "", floats: str = "", /, base: np.dtype | None = None, **parts: Any) -> np.dtype:
    """A record type of int64 and float64 fields and of other `parts`. It begins as `base` does, and so is one."""
    inherited = [(name, base[name]) for name in base.names or ()] if base is not None else []
    named = [*((name, "i8") for name in ints.split()), *((name, "f8") for name in floats.split())]
    return np.dtype([*inherited, *named, *parts.items()], align=True)


WORD, REAL = np.dtype(np.int64), np.dtype(np.float64)
TABLE = record("address rows columns")
"""Where a table lies. `rows` and `matrix` give it as an array."""
STOCK = record("free size batch blocks")
"""Spare records of one `size`, linked through their first word. `blocks` is the `Memory` that it takes from."""
_MOST_AT_ONCE = 1024

_calloc = types.ExternalFunction("calloc", types.int64(types.int64, types.int64))
_free = types.ExternalFunction("free", types.void(types.int64))
_LINK = record("next")
_TABLE_TYPE = numba.from_dtype(TABLE)


@intrinsic
def at(typing: Any, address: Any, dtype: Any) -> Any:
    """The record of this type at an address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return dtype.dtype(types.int64, dtype), emit


@intrinsic
def address_of(typing: Any, item: Any) -> Any:
    """Where a record lies."""
    return types.int64(item), lambda context, builder, _, arguments: builder.ptrtoint(
        arguments[0], cgutils.intp_t
    )


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Start to bring memory into the cache, for writing. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), *map(cgutils.int32_t, (1, 3, 1))]
        )

    return types.void(types.int64), emit


def _viewing(table: Any, dtype: Any, dimensions: int) -> Any:
    array_type = types.Array(dtype.dtype, dimensions, "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = builder.bitcast(arguments[0], cgutils.intp_t.as_pointer())
        address, *shape = (builder.load(cgutils.gep(builder, words, n)) for n in range(1 + dimensions))
        array = context.make_array(array_type)(context, builder)
        size = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(dtype.dtype)))
        strides = [builder.mul(size, shape[-1]), size][-dimensions:]
        populate_array(array, builder.inttoptr(address, array.data.type), shape, strides, size, meminfo=None)
        return array._getvalue()

    return (array_type(table, dtype), emit) if table == _TABLE_TYPE else None


@intrinsic
def rows(typing: Any, table: Any, dtype: Any) -> Any:
    """A TABLE as an array of this type. It is stale once the table has grown."""
    return _viewing(table, dtype, 1)


@intrinsic
def matrix(typing: Any, table: Any, dtype: Any) -> Any:
    """A TABLE as an array of rows and columns."""
    return _viewing(table, dtype, 2)


@intrinsic
def call(typing: Any, function: Any, arguments: Any) -> Any:
    """Call what `compile_at` compiled, with a tuple of arguments. It gives a whole number, and may raise."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = list(arguments.types)
        pointer = builder.inttoptr(
            values[0], context.call_conv.get_function_type(types.int64, kinds).as_pointer()
        )
        given = cgutils.unpack_tuple(builder, values[1])
        status, result = context.call_conv.call_function(builder, pointer, types.int64, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return types.int64(types.int64, arguments), emit


@intrinsic
def uniform(typing: Any, function: Any, state: Any) -> Any:
    """What `random()` would give next, of the generator whose addresses `Memory.generator` gave."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [cgutils.intp_t])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])

    return types.float64(types.int64, types.int64), emit


@cache
def compile_at(function: Any, *arguments: Any) -> int:
    """The address of a kernel, compiled now for these record types or Numba types."""
    compiled = _compiled(function)
    kinds = tuple(numba.from_dtype(one) if isinstance(one, np.dtype) else one for one in arguments)
    compiled.compile(types.int64(*kinds))
    result = compiled.overloads[kinds]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def compile_hook(hook: Callable[..., int] | None, arguments: Mapping[str, Any]) -> int:
    """As `compile_at`, for a function that a plug-in may give. `arguments` are types by name. No hook has address 0."""
    try:
        if hook and not hasattr(hook, "py_func"):
            hook = _checked(hook, sources_of(hook))
        return compile_at(hook, *arguments.values()) if hook else 0
    except (numba.NumbaError, TypeError) as error:
        plain = re.sub(r"\x1b\[\d*m", "", str(error))
        lines = [line for line in plain.splitlines() if line.strip() and "pipeline" not in line]
        *others, last = arguments
        raise InputError(
            f"Numba cannot compile the hook {getattr(hook, '__name__', hook)}: {lines[0]}; "
            f"a hook takes {', '.join(others)} and {last}, returns a whole number, "
            "and calls only functions that have @numba.njit"
        ) from error


@cache
def _checked(function: Callable[..., int], sources: str) -> Any:
    """Numba freezes the globals that a function reads, so it is compiled anew when its `sources` change."""
    return numba.njit(boundscheck=True)(function)


@cache  # which also keeps its machine code alive
def _compiled(function: Any) -> Any:
    if not hasattr(function, "py_func"):
        return _checked(function, "")
    return entry(function.py_func) if function.targetoptions.get("no_cpython_wrapper") else function


@subroutine
def _allocate(blocks: int, size: int) -> int:
    """`size` bytes of zeros, which last as long as the `Memory` whose list of `blocks` this is."""
    block = _calloc(1, size + 128)
    if not block:
        raise MemoryError
    at(block, _LINK)["next"], at(blocks, _LINK)["next"] = at(blocks, _LINK)["next"], block
    return int(block + 64 + -block % 64)  # on a cache line


@lean_kernel
def _free_all(blocks: Array) -> None:
    while blocks[0]:
        block, blocks[0] = blocks[0], at(blocks[0], _LINK)["next"]
        _free(block)


@subroutine
def grow(blocks: int, table: Record, size: int) -> None:
    """Double a table whose rows have `size` bytes, a multiple of 8. The new rows are zeros."""
    old, words = table["address"], table["rows"] * size // 8
    table["rows"] = max(2 * table["rows"], 16)
    table["address"] = _allocate(blocks, table["rows"] * size)
    for word in range(words):
        at(table["address"] + 8 * word, _LINK)["next"] = at(old + 8 * word, _LINK)["next"]


@subroutine
def _restock(stock: Record) -> None:
    count = stock["batch"] = min(2 * stock["batch"] + 8, _MOST_AT_ONCE)
    first = _allocate(stock["blocks"], count * stock["size"])
    for number in range(count - 1):
        at(first + number * stock["size"], _LINK)["next"] = first + (number + 1) * stock["size"]
    stock["free"] = first


@folded
def take(stock: Record) -> int:
    """The address of a spare record, which holds whatever it last did. It never moves."""
    if not stock["free"]:
        _restock(stock)
    address = stock["free"]
    stock["free"] = at(address, _LINK)["next"]
    return int(address)


@folded
def give_back(stock: Record, address: int) -> None:
    at(address, _LINK)["next"], stock["free"] = stock["free"], address


class Memory:
    """Keeps alive all that compiled code refers to by address, and frees what it allocated."""

    def __init__(self) -> None:
        blocks = np.zeros(1, np.int64)
        self.blocks: int = blocks.ctypes.data
        self._kept: dict[int, Any] = {}
        _free_all(blocks)  # compiled now, rather than as the interpreter ends
        self._free = weakref.finalize(self, _free_all, blocks)
        self._free.atexit = False

    def free(self) -> None:
        """Let go of everything now. The garbage collector cannot see how much that is, and so is in no hurry."""
        self._free()
        self._kept.clear()

    def new(self, dtype: np.dtype, count: int = 1) -> Array:
        """Records of zeros that stay where they are."""
        array = np.zeros(count, dtype)
        self._kept[id(array)] = array
        return array

    def point(self, table: Record, array: Array) -> Array:
        """Make `table` refer to `array`, in place of the one that it did, and give that."""
        array = self._kept[location(table)] = np.ascontiguousarray(array)
        table["address"], table["rows"], table["columns"] = array.ctypes.data, len(array), array.shape[-1]
        return array

    def generator(self, random: np.random.Generator) -> tuple[int, int]:
        """The addresses by which `uniform` draws from `random`."""
        self._kept[id(random)], interface = random, random.bit_generator.ctypes
        return ctypes.cast(interface.next_double, ctypes.c_void_p).value or 0, interface.state_address

    def widen(self, table: Record, array: Array, count: int) -> Array:
        """Make `table` refer to `array`, with rows of zeros added if it has fewer than `count`."""
        if len(array) < count:
            more = np.zeros((max(count - len(array), len(array)), *array.shape[1:]), array.dtype)
            array = np.concatenate((array, more), dtype=array.dtype)
        return self.point(table, array)

    def stock(self, stock: Record, size: int) -> None:
        """Make `stock` hold records of so many bytes."""
        stock["size"], stock["blocks"] = size, self.blocks


def location(item: Record) -> int:
    """Where a record of an array lies."""
    return int(np.frombuffer(item.data, np.uint8).ctypes.data)


def view(address: int, count: int, dtype: np.dtype) -> Array:
    """So many records at an address, not copied."""
    return np.frombuffer(_Everything.from_address(address), dtype, count) if count else np.empty(0, dtype)


_Everything: Any = ctypes.c_char * 2**46
