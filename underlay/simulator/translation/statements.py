"""Translates a function, once for each set of kinds that it is called with."""

import ast
import inspect
from types import FunctionType

import numpy as np

from underlay.simulator.translation import lookups, scalars
from underlay.simulator.translation.definitions import definition_of
from underlay.simulator.translation.expressions import Expressions, variable
from underlay.simulator.translation.kinds import (
    BOOL,
    FLOAT,
    INT,
    NONE,
    Array,
    Fixed,
    Kind,
    Scalar,
    Several,
    Untranslatable,
    Value,
    is_known_ahead,
    joined,
)
from underlay.simulator.translation.library import Calls
from underlay.simulator.translation.unit import Unit, indented

Lines = list[str]


def call(
    unit: Unit, function: FunctionType, arguments: list[Value], keywords: dict[str, Value]
) -> Value:
    """Translate a call of a user's function, and the function too if these kinds are new to it.

    The arguments are passed in the order in which they were written, so that they are evaluated in
    that order.
    """
    definition = definition_of(function)
    signature = inspect.signature(function, follow_wrapped=False)
    try:
        given = signature.bind(*arguments, **keywords).arguments
    except TypeError:
        raise Untranslatable("call it with the arguments that it takes") from None
    passed = dict(zip(signature.parameters, arguments, strict=False)) | keywords
    for name, parameter in signature.parameters.items():
        if name not in given:
            passed[name] = lookups.lifted(unit, function, name, parameter.default)

    kinds = {name: value.kind for name, value in passed.items()}
    key = (function, *kinds.items())
    if key not in unit.specialised:
        unit.specialised[key] = None
        unit.specialised[key] = _Body(unit, function, definition).define(kinds)
    if (made := unit.specialised[key]) is None:
        raise Untranslatable("use a loop in place of the recursion")
    translated_name, result = made
    codes = [value.code for value in passed.values() if not is_known_ahead(value.kind)]
    return Value(f"{translated_name}({', '.join(['state', *codes])})", result)


class _Body:
    """Translates the statements of one function into lines of code."""

    def __init__(self, unit: Unit, function: FunctionType, definition: ast.FunctionDef) -> None:
        self._unit = unit
        self._definition = definition
        self._scope = Expressions(unit, function, call)
        self._result: Kind | None = None
        self._is_reached = True  # whether any way leads to the next statement

    def define(self, parameters: dict[str, Kind]) -> tuple[str, Kind]:
        """Add the function to the unit, and return its name and the kind of its result.

        A variable that is given both an int and a float changes its kind, so the body is translated
        again until no kind changes.
        """
        scope, before = self._scope, None
        passed = {name: f"given_{name}" for name, k in parameters.items() if not is_known_ahead(k)}
        lines: Lines = []
        while before != (scope.variables, self._result):
            before = dict(scope.variables), self._result
            scope.bound, self._is_reached, lines = set(), True, []
            at = scope.place(self._definition)
            for name, kind in parameters.items():
                lines += self._set_variable(name, Value(passed.get(name, "None"), kind), at)
            lines += self._block(self._definition.body)
            if self._is_reached:
                with scope.blaming(self._definition):
                    lines += self._return(Value("None", NONE), at)
        return self._unit.define(["state", *passed.values()], lines), self._result or NONE

    def _block(self, statements: list[ast.stmt]) -> Lines:
        lines: Lines = []
        for statement in statements:
            if self._is_reached:
                with self._scope.blaming(statement):
                    lines += self._statement(statement, self._scope.place(statement))
        return lines

    def _statement(self, node: ast.stmt, at: int) -> Lines:
        scope = self._scope
        match node:
            case ast.Pass() | ast.Expr(value=ast.Constant()):
                return []
            case ast.Expr(value=ast.Call() as called):
                return [scope.call(called).code]
            case ast.Assign():
                return self._assign(node.targets, scope.value(node.value), at)
            case ast.AnnAssign(value=ast.expr() as value):
                return self._assign([node.target], scope.value(value), at)
            case ast.AugAssign():
                return self._augment(node, at)
            case ast.If():
                return self._if(node)
            case ast.For(orelse=[]):
                return self._for(node, at)
            case ast.While(orelse=[]):
                header = f"while {scope.condition(node.test)}:"
                lines = [header, *self._loop_body(set(scope.bound), [], node.body)]
                breaks = any(isinstance(inner, ast.Break) for inner in ast.walk(node))
                self._is_reached = breaks or header != "while True:"
                return lines
            case ast.Return():
                return self._return(scope.value(node.value or ast.Constant(None)), at)
            case ast.Break() | ast.Continue():
                self._is_reached = False
                return [ast.unparse(node)]
            case ast.Assert():
                return [f"if not {scope.condition(node.test)}:", f"    stop({at})"]
            case ast.Raise():  # Python does the raising, when it runs that stretch again
                self._is_reached = False
                return [f"raise Stopped({at})"]
        raise Untranslatable

    def _return(self, value: Value, at: int) -> Lines:
        if is_known_ahead(value.kind) and value.kind != NONE:
            raise Untranslatable("return a number or an array")
        if self._result and NONE in (self._result, value.kind) and self._result != value.kind:
            raise Untranslatable("return a value on every way through the function")
        self._result = joined(self._result or value.kind, value.kind)
        self._is_reached = False
        return [f"return {scalars.widened(value, self._result, at)}"]

    def _if(self, node: ast.If) -> Lines:
        """Translate an `if`. After it, a variable has a value only if every way gave it one."""
        scope = self._scope
        test = scope.condition(node.test)
        if test in ("True", "False"):
            return self._block(node.body if test == "True" else node.orelse)
        before, branches, ends = scope.bound, [], []
        for statements in (node.body, node.orelse):
            scope.bound, self._is_reached = set(before), True
            branches.append(indented(self._block(statements)))
            if self._is_reached:
                ends.append(scope.bound)
        self._is_reached = bool(ends)
        scope.bound = set.intersection(*ends) if ends else before
        return [f"if {test}:", *branches[0], "else:", *branches[1]]

    def _for(self, node: ast.For, at: int) -> Lines:
        items, item = self._iterated(node.iter, at), self._scope.temporary()
        before = set(self._scope.bound)
        naming = self._store(node.target, Value(item, items.kind), at)
        return [f"for {item} in {items.code}:", *self._loop_body(before, naming, node.body)]

    def _loop_body(self, before: set[str], first: Lines, statements: list[ast.stmt]) -> Lines:
        """Translate a loop's body. It may never run, so no variable gets a value for certain."""
        lines = indented(first + self._block(statements))
        self._scope.bound, self._is_reached = before, True
        return lines

    def _iterated(self, node: ast.expr, at: int) -> Value:
        """Return the code of what is looped over, with the kind of its items."""
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            callee = self._scope.value(node.func).kind
            if callee == Fixed(range) and 1 <= len(node.args) <= 3:
                ends = [self._scope.integer(end) for end in node.args]
                if len(ends) > 1:  # the length of such a range could overflow
                    ends = [f"modest({end}, {at})" for end in ends]
                return Value(f"range({', '.join(ends)})", INT)
            if callee == Fixed(enumerate) and len(node.args) == 1:
                inner = self._iterated(node.args[0], at)
                return Value(f"enumerate({inner.code})", Several((INT, inner.kind)))
            if callee == Fixed(zip) and len(node.args) > 1:
                codes, kinds = zip(*(self._iterated(one, at) for one in node.args), strict=True)
                return Value(f"zip({', '.join(codes)})", Several(kinds))
        array = lookups.sequence(self._unit, self._scope.items(node))
        if not isinstance(array.kind, Array) or array.kind.dimensions != 1:
            raise Untranslatable("loop over a range, or over a NumPy array of one dimension")
        return Value(array.code, array.kind.element)

    def _assign(self, targets: list[ast.expr], value: Value, at: int) -> Lines:
        lines, value = self._kept(value)
        return lines + [line for target in targets for line in self._store(target, value, at)]

    def _kept(self, value: Value) -> tuple[Lines, Value]:
        """Put a value in a temporary variable, so that it is evaluated here and only once."""
        if is_known_ahead(value.kind):
            return [], value
        name = self._scope.temporary()
        return [f"{name} = {value.code}"], Value(name, value.kind)

    def _store(self, target: ast.expr, value: Value, at: int) -> Lines:
        """Translate an assignment to a variable, a tuple, an attribute or a part of an array."""
        match target, value.kind:
            case ast.Name(id=name), _:
                return self._set_variable(name, value, at)
            case ast.Tuple(elts=targets), Several(kinds) if len(targets) == len(kinds):
                parts = (Value(f"{value.code}[{n}]", kind) for n, kind in enumerate(kinds))
                pairs = zip(targets, parts, strict=True)
                return [line for one, part in pairs for line in self._store(one, part, at)]
            case ast.Attribute(value=holder, attr=name), _:
                owner = self._scope.value(holder).kind
                if isinstance(owner, Fixed):
                    field = lookups.assignable(self._unit, owner.thing, name, value)
                    return [f"{field.code} = {scalars.widened(value, field.kind, at)}"]
            case ast.Subscript(value=array, slice=mask), Scalar() if self._is_mask(mask):
                return self._store_where(array, mask, value, at)
            case ast.Subscript() as item, _:
                lines, place = self._place_of(item)
                return [*lines, self._written(place, value)]
        raise Untranslatable

    def _is_mask(self, index: ast.expr) -> bool:
        kind = None if isinstance(index, ast.Slice | ast.Tuple) else self._scope.value(index).kind
        return isinstance(kind, Array) and kind.element is BOOL

    def _store_where(self, target: ast.expr, mask: ast.expr, value: Value, at: int) -> Lines:
        """Translate `target[mask] = value`."""
        lines, array = self._kept(self._scope.value(target))
        if not isinstance(array.kind, Array):
            raise Untranslatable("use a NumPy array there")
        self._written(Value("", array.kind.element), value)  # for its check of the kind
        chosen = [self._scope.value(mask), value, array]
        return [*lines, self._written(array, Calls(self._unit, at).of_function(np.where, chosen))]

    def _set_variable(self, name: str, value: Value, at: int) -> Lines:
        scope = self._scope
        kind = scope.variables[name] = joined(scope.variables.get(name, value.kind), value.kind)
        scope.bound.add(name)
        if is_known_ahead(kind):
            return []
        return [f"{variable(name)} = {scalars.widened(value, kind, at)}"]

    def _place_of(self, target: ast.Subscript) -> tuple[Lines, Value]:
        """Return an entry or a part of an array as code that is safe to evaluate twice."""
        lines, array = self._kept(self._scope.value(target.value))
        indexes, kind = self._scope.item(array, target.slice)
        if not (isinstance(array.kind, Array) and array.kind.writable):
            raise Untranslatable("change only arrays of your own")
        if isinstance(kind, Array):
            more, part = self._kept(Value(f"{array.code}[{', '.join(indexes)}]", kind))
            return lines + more, part
        kept = [self._kept(Value(index, INT)) for index in indexes]
        lines += [line for more, _ in kept for line in more]
        return lines, Value(f"{array.code}[{', '.join(index.code for _, index in kept)}]", kind)

    def _written(self, place: Value, value: Value) -> str:
        """Return the line that writes a value into an entry or a row of an array.

        It refuses where NumPy would cut a float down to an int, or spread an array over another
        shape.
        """
        held, given = _entry_kind(place), _entry_kind(value)
        if not isinstance(given, Scalar) or not (held is FLOAT or given in (held, BOOL)):
            raise Untranslatable("give the array numbers of its own kind, as with int()")

        def converted(one: Value) -> Value:
            return Value(scalars.rounded(one), FLOAT) if held is FLOAT else one

        if isinstance(place.kind, Scalar) and isinstance(value.kind, Scalar):
            return f"{place.code} = {converted(value).code}"
        if place.kind not in (Array(BOOL), Array(INT), Array(FLOAT)):  # flat, and writable
            raise Untranslatable("change one entry or one row of an array of your own at a time")
        if isinstance(value.kind, Array):  # through a copy, since the two may overlap
            copy = self._unit.for_each([value], converted)
            return f"copy_into({place.code}, {copy.code}, {self._unit.latest_place})"
        return f"fill({place.code}, {converted(value).code})"

    def _augment(self, node: ast.AugAssign, at: int) -> Lines:
        """Translate an assignment such as `+=`, which changes an array in place."""
        target, scope = node.target, self._scope
        if isinstance(target, ast.Subscript):
            lines, place = self._place_of(target)
        else:
            lines, place = [], scope.value(target)
        if isinstance(place.kind, Array) and isinstance(target, ast.Attribute):
            owner = scope.value(target.value).kind
            if not isinstance(owner, Fixed) or not lookups.takes_back(owner.thing, target.attr):
                raise Untranslatable(f"change it as {target.attr}[:]")
        more, result = self._kept(scope.binary(node.op, place, scope.value(node.value), at))
        if isinstance(target, ast.Subscript) or isinstance(place.kind, Array):
            return [*lines, *more, self._written(place, result)]
        return [*lines, *more, *self._store(target, result, at)]


def _entry_kind(value: Value) -> Kind:
    """Return the kind of an array's entries, or the value's own kind if it is no array."""
    return value.kind.element if isinstance(value.kind, Array) else value.kind
