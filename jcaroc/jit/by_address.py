"""Named tuples that kernels pass by address.

Numba passes a tuple of thirty arrays as two hundred numbers, and would spend most of its time compiling that.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

_ADDRESS = ir.IntType(8).as_pointer()
_INDEX = ir.IntType(32)
_Decorator = Callable[[Any], Any]
_operation: _Decorator = intrinsic
_attributes: _Decorator = infer_getattr
_lower_attributes: Callable[[Any], _Decorator] = lower_getattr_generic


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference to {target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target

    def field(self, name: str) -> Any:
        """A tuple within it is a reference too."""
        kind = self.target[self.target.fields.index(name)]
        return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, _ADDRESS)  # type: ignore[no-untyped-call]


@_attributes
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.field(name) if name in reference.target.fields else None


def _load(builder: Any, address: Any, kind: Any) -> Any:
    """Number by number, each marked as never changing, so that the optimiser keeps it in a register."""
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(address)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    assembled = kind(ir.Undefined)
    for at, part in enumerate(kind.elements):
        own = builder.gep(address, [_INDEX(0), _INDEX(at)], inbounds=True)
        assembled = builder.insert_value(assembled, _load(builder, own, part), at)
    return assembled


def _reader(module: Any, kind: Any) -> Any:
    """A function that loads one kind of field, so that each use is one line for Numba to write."""
    signature = ir.FunctionType(kind, [_ADDRESS])
    read = cgutils.get_or_insert_function(module, signature, f"jcaroc.read.{kind}")
    if read.is_declaration:
        read.linkage = "linkonce_odr"
        read.attributes.add("alwaysinline")
        builder = ir.IRBuilder(read.append_basic_block())
        builder.ret(_load(builder, builder.bitcast(read.args[0], kind.as_pointer()), kind))
    return read


@functools.cache
def _size(context: Any, kind: Any) -> int:
    return int(context.get_abi_sizeof(context.get_data_type(kind)))


@_lower_attributes(_Reference)
def _get_field(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    target = reference.target
    at = target.fields.index(name)
    offset = sum(_size(context, each) for each in target.types[:at])
    assert offset % 8 == 0, "fields must be whole words, so that none is padded"
    own = builder.gep(address, [_INDEX(offset)], inbounds=True)
    if isinstance(reference.field(name), _Reference):
        return own
    return builder.call(_reader(builder.module, context.get_data_type(target[at])), [own])


@_operation
def reference_to(_: Any, value: Any) -> Any:
    """A reference, which has the tuple's attributes and lasts until the kernel returns."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        packed = context.data_model_manager[value].as_data(builder, values[0])
        address = builder.bitcast(cgutils.alloca_once_value(builder, packed), _ADDRESS)
        # Empty assembly hides where the address came from, so that no read is moved before the write.
        return builder.asm(
            ir.FunctionType(_ADDRESS, [_ADDRESS]), "", "=r,0,~{memory}", [address], True
        )

    return _Reference(value)(value), generate
