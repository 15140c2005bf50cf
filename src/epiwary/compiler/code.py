"""A small typed layer over llvmlite, so that generated code reads like the loop that it becomes.

A Value is a real, an integer or a truth value, either one or a vector with an entry per lane. Python numbers
and single values widen to vectors as needed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

REAL, INT, INT32, BYTE, BOOL = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(8), ir.IntType(1)
POINTER = ir.PointerType()
_BYTES = {REAL: 8, INT: 8, INT32: 4, BYTE: 1}

_ON_REALS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "sdiv": "fdiv"}


def lanes_of(kind: Any) -> int:
    return kind.count if isinstance(kind, ir.VectorType) else 1


def element_of(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def vector(kind: Any, lanes: int) -> Any:
    return kind if lanes == 1 else ir.VectorType(kind, lanes)


def _arithmetic(op: str, swapped: bool = False) -> Callable[[Value, Any], Value]:
    def method(self: Value, other: Any) -> Value:
        a, b = self.code.matched(self, other)[:: -1 if swapped else 1]
        if element_of(a.type) == REAL:
            return Value(self.code, getattr(self.code.builder, _ON_REALS[op])(a, b, flags=("contract",)))
        return Value(self.code, getattr(self.code.builder, op)(a, b))

    return method


def _comparison(op: str) -> Callable[[Value, Any], Value]:
    def method(self: Value, other: Any) -> Value:
        a, b = self.code.matched(self, other)
        builder = self.code.builder
        return Value(self.code, (builder.fcmp_ordered if element_of(a.type) == REAL else builder.icmp_signed)(op, a, b))

    return method


class Value:
    def __init__(self, code: Function, raw: Any) -> None:
        self.code, self._raw = code, raw

    @property
    def raw(self) -> Any:
        return self._raw

    __add__, __radd__ = _arithmetic("add"), _arithmetic("add", True)
    __sub__, __rsub__ = _arithmetic("sub"), _arithmetic("sub", True)
    __mul__, __rmul__ = _arithmetic("mul"), _arithmetic("mul", True)
    __truediv__, __rtruediv__ = _arithmetic("sdiv"), _arithmetic("sdiv", True)
    __and__, __or__, __xor__ = _arithmetic("and_"), _arithmetic("or_"), _arithmetic("xor")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __neg__(self) -> Value:
        return Value(self.code, self.code.builder.fneg(self.raw))

    def __invert__(self) -> Value:
        return self ^ -1

    def __abs__(self) -> Value:
        return self.code.intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("a generated value has no truth in Python; use Function.when or Function.select")

    def to(self, kind: Any) -> Value:
        """The same number as another type. Truth values and narrow integers count as unsigned."""
        raw, builder = self.raw, self.code.builder
        own, target = element_of(raw.type), vector(kind, lanes_of(raw.type))
        if own == kind:
            return self
        if kind == REAL:
            return self.code.select(self, 1.0, 0.0) if own == BOOL else Value(self.code, builder.sitofp(raw, target))
        convert = builder.fptosi if own == REAL else builder.zext if own.width < kind.width else builder.trunc
        return Value(self.code, convert(raw, target))

    def bits_as(self, kind: Any) -> Value:
        raw = self.raw
        return Value(self.code, self.code.builder.bitcast(raw, vector(kind, lanes_of(raw.type))))

    def mask(self) -> Value:
        """Truth values as an integer with a bit per lane."""
        raw = self.raw
        return Value(self.code, self.code.builder.bitcast(raw, ir.IntType(lanes_of(raw.type)))).to(INT)

    def any(self) -> Value:
        return self.mask().differs(0)


class Variable(Value):
    """A value that can be set again. Using it reads what it holds at that point of the code."""

    def __init__(self, code: Function, slot: Any, kind: Any) -> None:
        self.code, self.slot, self.kind = code, slot, kind

    @property
    def raw(self) -> Any:
        return self.code.builder.load(self.slot, typ=self.kind)

    def now(self) -> Value:
        return Value(self.code, self.raw)

    def set(self, value: Any, where: Value | None = None) -> None:
        new = value if where is None else self.code.select(where, value, self)
        self.code.builder.store(self.code.as_type(new, self.kind), self.slot)


class Array:
    """Values of one type in memory."""

    def __init__(self, code: Function, pointer: Any, kind: Any) -> None:
        self.code, self.pointer, self.kind = code, pointer, kind

    def at(self, index: Any) -> Array:
        """The array that begins at `index`."""
        offset = self.code.as_type(index.to(INT) if isinstance(index, Value) else index, INT)
        return Array(self.code, self.code.builder.gep(self.pointer, [offset], True, source_etype=self.kind), self.kind)

    def view(self, kind: Any) -> Array:
        return Array(self.code, self.pointer, kind)

    def __getitem__(self, index: Any) -> Value:
        alignment = _BYTES[element_of(self.kind)]
        return Value(self.code, self.code.builder.load(self.at(index).pointer, typ=self.kind, align=alignment))

    def __setitem__(self, index: Any, value: Any) -> None:
        raw = self.code.as_type(value, self.kind)
        self.code.builder.store(raw, self.at(index).pointer, align=_BYTES[element_of(self.kind)])

    def set(self, index: Any, value: Any, where: Value) -> None:
        self[index] = self.code.select(where, value, self[index])

    def lane(self, index: Any, lane: Any) -> Array:
        """One lane of one entry, as an array of one."""
        return self.at(index).view(element_of(self.kind)).at(lane)

    def shared(self, index: int) -> Value:
        """An integer that another thread may change at any time."""
        return Value(self.code, self.code.builder.load_atomic(self.at(index).pointer, "monotonic", 8, typ=self.kind))

    def __iter__(self) -> Iterator[Value]:
        raise TypeError("an Array has no length")


class Function:
    """A function under construction. An argument given as [type] is an array of that type."""

    def __init__(self, module: ir.Module, name: str, arguments: Sequence[Any], lanes: int = 1) -> None:
        self.module, self.lanes = module, lanes
        self.reals, self.ints, self.bools = (vector(kind, lanes) for kind in (REAL, INT, BOOL))
        kinds = [POINTER if isinstance(kind, list) else kind for kind in arguments]
        self.function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
        self._slots = ir.IRBuilder(self.function.append_basic_block())
        self._first = self.function.append_basic_block()
        self.builder = ir.IRBuilder(self._first)
        self.arguments: list[Any] = []
        for raw, kind in zip(self.function.args, arguments, strict=True):
            if isinstance(kind, list):
                raw.add_attribute("noalias")
            self.arguments.append(Array(self, raw, kind[0]) if isinstance(kind, list) else Value(self, raw))

    def finish(self) -> None:
        self._slots.branch(self._first)
        self.builder.ret_void()

    def call(self, other: Function, *args: Any) -> None:
        kinds = other.function.function_type.args
        raws = [a.pointer if isinstance(a, Array) else self.as_type(a, k) for a, k in zip(args, kinds, strict=True)]
        self.builder.call(other.function, raws)

    def as_type(self, value: Any, kind: Any) -> Any:
        lanes, element = lanes_of(kind), element_of(kind)
        if isinstance(value, Value):
            raw = value.raw
            if lanes_of(raw.type) == lanes:
                return raw
        else:
            raw = ir.Constant(element, float(value) if element == REAL else int(value))
            return raw if lanes == 1 else _Splat(kind, raw)
        first = self.builder.insert_element(ir.Constant(kind, ir.Undefined), raw, ir.Constant(INT32, 0))
        return self.builder.shuffle_vector(first, first, ir.Constant(vector(INT32, lanes), 0))

    def matched(self, *values: Any, lanes: int = 1) -> list[Any]:
        """The values brought to one type."""
        fixed = [v.now() if isinstance(v, Variable) else v for v in values]
        kinds = [v.raw.type for v in fixed if isinstance(v, Value)]
        element = element_of(kinds[0]) if kinds else REAL if isinstance(values[0], float) else INT
        return [self.as_type(v, vector(element, max([lanes, *map(lanes_of, kinds)]))) for v in fixed]

    def constant(self, value: float, kind: Any) -> Value:
        return Value(self, self.as_type(value, kind))

    def variable(self, kind: Any, start: Any = 0) -> Variable:
        variable = Variable(self, self.scratch(None, kind).pointer, kind)
        variable.set(start)
        return variable

    def scratch(self, count: int | None, kind: Any) -> Array:
        slot = self._slots.alloca(kind, count)
        slot.type = POINTER
        return Array(self, slot, kind)

    def table(self, reals: bytes) -> Array:
        """Constants that lie beside the code."""
        content = ir.Constant(ir.ArrayType(ir.IntType(8), len(reals)), bytearray(reals))
        place = ir.GlobalVariable(self.module, content.type, self.module.get_unique_name("table"))
        place.initializer, place.global_constant, place.linkage, place.align = content, True, "internal", 8
        place.type = POINTER
        return Array(self, place, REAL)

    def select(self, condition: Value, a: Any, b: Any) -> Value:
        test = condition.raw
        return Value(self, self.builder.select(test, *self.matched(a, b, lanes=lanes_of(test.type))))

    def minimum(self, a: Value, b: Any) -> Value:
        """The smaller; `b` if either is NaN."""
        return self.select(a < b, a, b)

    def maximum(self, a: Value, b: Any) -> Value:
        return self.select(a > b, a, b)

    def intrinsic(self, name: str, *args: Any, flag: bool = False) -> Value:
        raws = self.matched(*args) + [ir.Constant(BOOL, 1)] * flag
        kind = raws[0].type
        suffix = (f"v{lanes_of(kind)}" if lanes_of(kind) > 1 else "") + ("f64" if element_of(kind) == REAL else "i64")
        full = f"llvm.{name}.{suffix}"
        known = self.module.globals.get(full) or ir.Function(
            self.module, ir.FunctionType(kind, [r.type for r in raws]), full
        )
        return Value(self, self.builder.call(known, raws))

    @contextmanager
    def when(self, condition: Value, likely: bool | None = None) -> Iterator[None]:
        """Run the block if the condition holds in any lane."""
        with self.builder.if_then(condition.any().raw, likely):
            yield

    @contextmanager
    def repeat(self, condition: Callable[[], Value]) -> Iterator[None]:
        """Run the block while the condition holds in any lane."""
        head, body, end = (self.function.append_basic_block() for _ in range(3))
        self.builder.branch(head)
        self.builder.position_at_end(head)
        self.builder.cbranch(condition().any().raw, body, end)
        self.builder.position_at_end(body)
        yield
        self.builder.branch(head)
        self.builder.position_at_end(end)

    def range(self, start: Any, stop: Any = None) -> Iterator[Any]:
        """A loop in the generated code. The Python loop over it runs once, to write the body."""
        start, stop = (0, start) if stop is None else (start, stop)
        if isinstance(start, int) and isinstance(stop, int) and stop <= start:
            return
        counter = self.variable(INT, start)
        with self.repeat(lambda: counter < stop):
            index = counter.now()
            yield index
            counter.set(index + 1)

    def set_bits(self, mask: Value) -> Iterator[Value]:
        """A loop over the positions of the ones in an integer, lowest first."""
        left = self.variable(INT, mask)
        with self.repeat(lambda: left.differs(0)):
            yield self.intrinsic("cttz", left, flag=True)
            left.set(left & (left - 1))


class _Splat(ir.FormattedConstant):
    """A constant that is the same in all lanes, written once where llvmlite would list every lane."""

    def __init__(self, kind: Any, element: Any) -> None:
        self.type, self.constant = kind, f"splat ({element})"


class Workspace:
    """Hands out arrays from one block of memory that the caller provides."""

    def __init__(self, block: Array) -> None:
        self.block, self.size = block.view(REAL), 0

    def take(self, count: int, kind: Any) -> Array:
        array = self.block.at(self.size).view(kind)
        self.size += max(count, 1) * lanes_of(kind)
        return array
