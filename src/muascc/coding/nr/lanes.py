"""Vectors of 32 short integers for Numba, which LLVM maps to any processor's own instructions.

Numba widens scalar arithmetic to 64 bits, and does not keep a vectorised loop's running values in
registers. The decoder needs both narrow lanes and registers.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

WIDTH = 32
# Callers leave out an intrinsic's first argument, which Numba's own annotations do not know.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic
_VECTOR = ir.VectorType(ir.IntType(16), WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`array[index : index + WIDTH]`, with no check of the bounds."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=2, typ=_VECTOR)

    return _LANES(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array[index : index + WIDTH] = lanes`, with no check of the bounds."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=2)

    return types.none(array, types.intp, _LANES), build


@intrinsic
def full(typing: Any, value: Any) -> Any:
    """`value` in every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.int16), build


@intrinsic
def any_negative(typing: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        signs = builder.icmp_signed("<", values[0], _VECTOR(None))
        return builder.icmp_unsigned(
            "!=", builder.bitcast(signs, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)
        )

    return types.boolean(_LANES), build


@intrinsic
def where_equal(typing: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed("==", *values[:2]), *values[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), build


def _binary(operation: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(typing: Any, first: Any, second: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, values: operation(builder, *values)

    return apply


def _llvm(name: str) -> Any:
    def call(builder: Any, first: Any, second: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}i16")
        return builder.call(function, [first, second])

    return _binary(call)


def _signed_as(builder: Any, value: Any, sign: Any) -> Any:
    negative = builder.icmp_signed("<", sign, _VECTOR(None))
    return builder.select(negative, builder.sub(_VECTOR(None), value), value)


add, subtract = _llvm("sadd.sat"), _llvm("ssub.sat")
minimum, maximum = _llvm("smin"), _llvm("smax")
# max(first − second, 0), for lanes that are not negative.
excess = _llvm("usub.sat")
xor, both = _binary(ir.IRBuilder.xor), _binary(ir.IRBuilder.and_)
shift_right = _binary(ir.IRBuilder.lshr)
# The first, negated wherever the second is negative.
signed_as = _binary(_signed_as)
