"""Translates the expressions of one function."""

import ast
import builtins
import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType

import numpy as np

from underlay.simulator.translation import generators, lookups, scalars
from underlay.simulator.translation.kinds import (
    BOOL,
    INT,
    NONE,
    Array,
    Fixed,
    Kind,
    Method,
    Scalar,
    Several,
    Untranslatable,
    Value,
    fixed,
    is_known_ahead,
    joined,
)
from underlay.simulator.translation.library import Calls
from underlay.simulator.translation.unit import Unit, kind_of

Caller = Callable[[Unit, FunctionType, list[Value], dict[str, Value]], Value]


class Expressions:
    """Translates expressions, and knows the kinds of the function's variables.

    `call` translates a call of another function of the user's. It is passed in because it needs the
    statements, which in turn need this class.
    """

    def __init__(self, unit: Unit, function: FunctionType, call: Caller) -> None:
        self.unit = unit
        self.variables: dict[str, Kind] = {}
        self.bound: set[str] = set()  # the variables that have a value on every way to here
        self._function = function
        self._call = call
        self._temporaries = 0

    def value(self, node: ast.expr) -> Value:
        """Translate an expression."""
        with self.blaming(node):
            value = self._translate(node)
            # What is known ahead leaves no code behind, so there must be none that has to run.
            if is_known_ahead(value.kind) and value.code != "None":
                raise Untranslatable("return a number or an array from that function")
            return value

    def integer(self, node: ast.expr) -> str:
        """Translate an expression that must give an int, and return its code."""
        return scalars.integer(self.value(node))

    def items(self, node: ast.expr) -> Value:
        """Translate what is indexed, looped over or drawn from, which may be a written-out list."""
        if isinstance(node, ast.Tuple | ast.List):
            with contextlib.suppress(ValueError):
                return fixed(ast.literal_eval(node))
        return self.value(node)

    def condition(self, node: ast.expr) -> str:
        """Translate an expression of which only the truth counts, and return its code."""
        match node:
            case ast.BoolOp():
                word = " and " if isinstance(node.op, ast.And) else " or "
                return f"({word.join(map(self.condition, node.values))})"
            case ast.UnaryOp(op=ast.Not()):
                return f"(not {self.condition(node.operand)})"
        value = self.value(node)
        with self.blaming(node):
            return "False" if value.kind == NONE else scalars.truth(value)

    def place(self, node: ast.AST) -> int:
        """Return the number by which compiled code names this piece of the source."""
        return self.unit.place(self._described(node))

    def temporary(self) -> str:
        """Return the name of a new variable."""
        self._temporaries += 1
        return f"temporary_{self._temporaries}"

    @contextlib.contextmanager
    def blaming(self, node: ast.AST) -> Iterator[None]:
        """Name this piece of the source in an Untranslatable that names none yet."""
        try:
            yield
        except Untranslatable as error:
            error.place = error.place or self._described(node)
            raise

    def binary(self, operator: ast.operator, left: Value, right: Value, at: int) -> Value:
        """Translate an operator between two numbers or arrays."""
        if isinstance(operator, ast.Pow) and Array in (type(left.kind), type(right.kind)):
            if right.code != "2":  # NumPy squares by multiplying
                raise Untranslatable("use math.pow on each number")
            return self.unit.apply(lambda one: scalars.binary(ast.Mult(), one, one, at), left)
        return self.unit.apply(functools.partial(scalars.binary, operator, at=at), left, right)

    def item(self, array: Value, index: ast.expr) -> tuple[list[str], Kind]:
        """Return the code of each index into an array, and the kind of what they pick."""
        kind = array.kind
        if not isinstance(kind, Array):
            raise Untranslatable("use a NumPy array there")
        if isinstance(index, ast.Slice) and index.step is None:
            lower = self.integer(index.lower) if index.lower else ""
            upper = self.integer(index.upper) if index.upper else ""
            return [f"{lower}:{upper}"], kind
        steps = index.elts if isinstance(index, ast.Tuple) else [index]
        left = kind.dimensions - len(steps)
        if left < 0 or not steps:
            raise Untranslatable
        codes = [self.integer(step) for step in steps]
        return codes, Array(kind.element, left, kind.writable) if left else kind.element

    def call(self, node: ast.Call) -> Value:
        """Translate a call. Unlike `value`, this allows a call that returns None."""
        at = self.place(node)
        if isinstance(node.func, ast.Attribute):
            owner = self.value(node.func.value)
            if isinstance(owner.kind, Array) and not node.keywords:
                arguments = [owner, *map(self.value, node.args)]
                return Calls(self.unit, at).of_array_method(node.func.attr, arguments)
            if isinstance(owner.kind, Fixed) and isinstance(owner.kind.thing, np.random.Generator):
                given: dict[int | str, Value] = dict(enumerate(map(self.items, node.args)))
                given |= {str(one.arg): self.items(one.value) for one in node.keywords}
                return generators.draw(self.unit, owner.kind.thing, node.func.attr, given, at)
            table = _dictionary(owner)
            if table is not None and node.func.attr == "get" and len(node.args) == 2:
                key, default = map(self.value, node.args)
                if isinstance(node.args[1], ast.Constant | ast.Name):
                    return lookups.entry(self.unit, table, key, default)
        callee, arguments = self.value(node.func).kind, list(map(self.value, node.args))
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if isinstance(callee, Method):
            owner = Value("None", callee.owner)
            return self._call(self.unit, callee.function, [owner, *arguments], keywords)
        if not isinstance(callee, Fixed):
            raise Untranslatable
        # NumPy writes these two in Python, but they have rules of their own.
        if isinstance(callee.thing, FunctionType) and callee.thing not in (np.ones, np.full):
            return self._call(self.unit, callee.thing, arguments, keywords)
        if keywords:
            raise Untranslatable
        if callee.thing is super and not arguments:
            return self._super()
        return Calls(self.unit, at).of_function(callee.thing, arguments)

    def _translate(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=constant):
                kind = kind_of(constant)
                if kind is None:
                    return fixed(constant)
                return Value("np.inf" if repr(constant) == "inf" else repr(constant), kind)
            case ast.Name(id=name):
                return self._name(name)
            case ast.Attribute():
                return self._attribute(self.value(node.value), node.attr)
            case ast.Subscript():
                return self._subscript(node)
            case ast.Call():
                return self.call(node)
            case ast.BinOp():
                left, right = self.value(node.left), self.value(node.right)
                return self.binary(node.op, left, right, self.place(node))
            case ast.UnaryOp(op=ast.Not()):
                return Value(self.condition(node), BOOL)
            case ast.UnaryOp():
                return self._unary(node.op, self.value(node.operand), self.place(node))
            case ast.Compare():
                return self._comparison(node)
            case ast.BoolOp():
                combine = functools.partial(self._either, node.op, self.place(node))
                return functools.reduce(combine, map(self.value, node.values))
            case ast.IfExp():
                test = self.condition(node.test)
                one, other = self.value(node.body), self.value(node.orelse)
                return _chosen(test, one, other, self.place(node))
            case ast.Tuple(elts=[_, _, *_]):
                parts = list(map(self.value, node.elts))
                if not any(is_known_ahead(part.kind) for part in parts):
                    code = ", ".join(part.code for part in parts)
                    return Value(f"({code})", Several(tuple(part.kind for part in parts)))
        raise Untranslatable

    def _name(self, name: str) -> Value:
        code = self._function.__code__
        if name.startswith("__") and not name.endswith("__"):
            raise Untranslatable("rename it: inside a class, Python changes such a name")
        if name in (*code.co_varnames, *code.co_cellvars):
            if name not in self.bound:
                raise Untranslatable(f"give {name} a value on every way to this line")
            kind = self.variables[name]
            return Value("None" if is_known_ahead(kind) else variable(name), kind)
        if name in code.co_freevars:
            cell = (self._function.__closure__ or ())[code.co_freevars.index(name)]
            with contextlib.suppress(ValueError):
                return lookups.lifted(self.unit, cell, name, cell.cell_contents)
            raise Untranslatable
        for names in (self._function.__globals__, vars(builtins)):
            if name in names:
                return lookups.lifted(self.unit, names, name, names[name])
        raise Untranslatable(f"define {name}")

    def _attribute(self, owner: Value, name: str) -> Value:
        if isinstance(owner.kind, Array) and name == "size":
            return Value(f"{owner.code}.size", INT)
        if not isinstance(owner.kind, Fixed):
            raise Untranslatable
        if getter := lookups.getter_of(owner.kind.thing, name):
            return self._call(self.unit, getter.function, [owner], {})
        return lookups.attribute(self.unit, owner.kind.thing, name)

    def _subscript(self, node: ast.Subscript) -> Value:
        if isinstance(node.value, ast.Attribute) and node.value.attr == "shape":
            array = self.value(node.value.value)
            if isinstance(array.kind, Array):
                axis = self.integer(node.slice)
                if axis not in map(str, range(array.kind.dimensions)):
                    raise Untranslatable
                return Value(f"{array.code}.shape[{axis}]", INT)
        owner = self.items(node.value)
        if (table := _dictionary(owner)) is not None:
            return lookups.entry(self.unit, table, self.value(node.slice))
        array = lookups.sequence(self.unit, owner)
        if array is not owner and isinstance(node.slice, ast.Slice | ast.Tuple):
            raise Untranslatable("use a NumPy array there")
        indexes, kind = self.item(array, node.slice)
        return Value(f"{array.code}[{', '.join(indexes)}]", kind)

    def _unary(self, operator: ast.unaryop, operand: Value, at: int) -> Value:
        is_mask = isinstance(operand.kind, Array) and operand.kind.element is BOOL
        if is_mask and isinstance(operator, ast.Invert):
            operator = ast.Not()
        return self.unit.apply(lambda one: scalars.unary(operator, one, at), operand)

    def _comparison(self, node: ast.Compare) -> Value:
        operands = [self.value(side) for side in (node.left, *node.comparators)]
        at = self.place(node)
        if len(operands) > 2:
            return scalars.comparison(node.ops, operands, at)
        operator = node.ops[0]
        left, right = operands
        # `x is None` and a comparison of two strings are decided here and now.
        is_plain = left.code == "None" or left.code.removeprefix("state.").isidentifier()
        if isinstance(operator, ast.Is | ast.IsNot) and right.kind == NONE and is_plain:
            return Value(str((left.kind == NONE) == isinstance(operator, ast.Is)), BOOL)
        words = [side.kind.thing for side in operands if isinstance(side.kind, Fixed)]
        if isinstance(operator, ast.Eq | ast.NotEq) and list(map(type, words)) == [str, str]:
            return Value(str((words[0] == words[1]) == isinstance(operator, ast.Eq)), BOOL)
        return self.unit.apply(lambda *sides: scalars.comparison(node.ops, [*sides], at), *operands)

    def _either(self, operator: ast.boolop, at: int, left: Value, right: Value) -> Value:
        """Translate `and` or `or`, which gives one of its operands."""
        is_or = isinstance(operator, ast.Or)
        if left.kind is right.kind is BOOL:
            return Value(f"({left.code} {'or' if is_or else 'and'} {right.code})", BOOL)
        if "(state" in left.code.replace("(state.", ""):  # a call, which must not be made twice
            raise Untranslatable("keep the function's result in a variable first")
        if is_or:
            return _chosen(scalars.truth(left), left, right, at)
        return _chosen(scalars.truth(left), right, left, at)

    def _super(self) -> Value:
        owner = self._name(self._function.__code__.co_varnames[0]).kind
        kind = self._name("__class__").kind
        if not (isinstance(owner, Fixed) and isinstance(kind, Fixed)):
            raise Untranslatable
        return fixed(super(kind.thing, owner.thing))

    def _described(self, node: ast.AST) -> str:
        text = ast.unparse(node).splitlines()[0]
        shown = text if len(text) <= 60 else f"{text[:57]}..."
        file = Path(self._function.__code__.co_filename).name
        return f"{file}, line {getattr(node, 'lineno', 0)}: `{shown}`"


def variable(name: str) -> str:
    """Return the translated name of a user's variable, which clashes with none of ours."""
    return f"user_{name}"


def _dictionary(value: Value) -> dict[object, object] | None:
    """Return the dictionary that a value stands for, if it is one."""
    if isinstance(value.kind, Fixed) and type(value.kind.thing) is dict:
        return value.kind.thing
    return None


def _chosen(test: str, one: Value, other: Value, at: int) -> Value:
    """Translate `one if test else other`."""
    kind = joined(one.kind, other.kind)
    if not isinstance(kind, Scalar | Array):
        raise Untranslatable
    first, second = (scalars.widened(side, kind, at) for side in (one, other))
    return Value(f"({first} if {test} else {second})", kind)
