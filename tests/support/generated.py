"""Random policies, made of all that the translation allows and of much that it must not."""

import re
import textwrap

_HEAD = """
import math
import numpy as np
from underlay import IDLE, Policy

LIMITS = (3, 0, -2, 7)

def blend(one, other=0.5):
    if one > other:
        return one
    return other - one

class Generated(Policy):
    def __init__(self, network):
        super().__init__(network)
        self.floats = np.linspace(-1, 2, network.users)
        self.ints = np.arange(network.users) - 2
        self.flags = self.ints > 0
        self.table = np.ones((3, network.users))
        self.count, self.level, self.flag = 1, 0.25, False

    def choose(self, slot):
        user = slot.number % self.network.users
"""
_ARRAYS = ["slot.queue", "slot.capacity", "slot.direct", "slot.power", "self.floats", "self.ints"]
_ARRAYS += ["self.flags", "self.table[1]", "self.network.rate"]
_NUMBERS = ["slot.number", "user", "self.count", "self.level", "self.flag", "LIMITS[user % 4]"]
_NUMBERS += ["0", "1", "2", "3", "(-1)", "(-7)", "40", "0.0", "0.5", "0.1", "2.0", "(-2.5)", "True"]
_NUMBERS += ["1e300", "np.inf", "float('nan')", "(2**53 + 1)", "6364136223846793005"]
_OPERATORS = [*"+-*/%&|^+-*/", "//", "**", "<<", ">>", "<", "<=", "==", "!=", ">"]
_OF_ONE = """int float bool abs round - ~ not math.floor math.ceil math.sqrt math.log math.log2
math.log10 math.log1p math.exp math.expm1 math.sin math.cos math.tanh math.isnan math.isinf
math.isfinite np.sqrt np.abs np.log np.exp np.round np.sign blend"""
_OF_TWO = "min max math.pow np.minimum np.maximum blend"
_OF_ARRAY = """np.argmax np.argmin np.max np.min np.sum np.any np.all np.count_nonzero len min max
sum any all np.mean np.std np.prod np.median"""
_TO_ARRAY = "- ~ abs np.sqrt np.copy np.argsort np.cumsum np.log np.sort"


def number(draw, depth=3, names=()):
    def inner():
        return number(draw, depth - 1, names)

    if depth == 0:
        leaves = [draw.choice([*_NUMBERS, *names * 4]), f"{draw.choice(_ARRAYS)}[user]"]
        return draw.choice(leaves)
    return draw.choice(
        [
            *[lambda: f"({inner()} {draw.choice(_OPERATORS)} {inner()})"] * 4,
            *[lambda: f"({draw.choice(_OF_ONE.split())}({inner()}))"] * 2,
            *[lambda: number(draw, 0, names)] * 3,
            lambda: f"{draw.choice(_OF_TWO.split())}({inner()}, {inner()})",
            lambda: f"{draw.choice(_OF_ARRAY.split())}({array(draw, depth - 1)})",
            lambda: f"{array(draw, depth - 1)}[{inner()}]",
            lambda: f"{array(draw, depth - 1)}[{draw.choice(['1:', ':user', '-3:5'])}].argmax()",
            lambda: f"({inner()} if {inner()} else {inner()})",
            lambda: f"({inner()} {draw.choice(['and', 'or'])} {inner()})",
            lambda: f"({inner()} < {inner()} <= {inner()})",
        ]
    )()


def array(draw, depth=2):
    def inner():
        return array(draw, depth - 1)

    def either():
        return draw.choice([inner, lambda: number(draw, depth - 1)])()

    if depth == 0:
        return draw.choice(_ARRAYS)
    return draw.choice(
        [
            lambda: array(draw, 0),
            lambda: f"({inner()} {draw.choice(_OPERATORS)} {either()})",
            lambda: f"({either()} {draw.choice(_OPERATORS)} {inner()})",
            lambda: f"({draw.choice(_TO_ARRAY.split())}({inner()}))",
            lambda: f"np.{draw.choice(['minimum', 'maximum'])}({inner()}, {either()})",
            lambda: f"np.where({inner()}, {either()}, {either()})",
        ]
    )()


def statement(draw):
    place = draw.choice(["self.floats", "self.floats", "self.ints", "self.flags", "self.table[2]"])
    assign = draw.choice(["=", "=", "=", "+=", "*=", "//=", "|="])
    loop = draw.choice(["range(user)", "range(5, user, -2)", "slot.queue", "LIMITS"])
    return draw.choice(
        [
            *[lambda: f"self.floats[user] = {number(draw, 2)}"] * 3,
            lambda: f"{place}[user] {assign} {number(draw)}",
            lambda: f"{place}[:] {assign} {array(draw)}",
            lambda: f"{place}[{array(draw, 1)} > 0] = {number(draw, 1)}",
            lambda: f"{place}[1:] {assign} {array(draw, 1)}[:-1]",
            lambda: f"{place} {assign} {draw.choice([array, number])(draw, 1)}",
            lambda: f"self.{draw.choice(['count', 'level', 'flag'])} {assign} {number(draw, 2)}",
            lambda: f"self.ints[0], self.ints[user] = self.ints[user], {number(draw, 1)}",
            lambda: f"return {number(draw, 2)}",
            lambda: (
                f"best = {number(draw, 0)}\nfor at, item in enumerate({loop}):\n"
                f"    if {number(draw, 1, ('item', 'at'))}:\n"
                f"        best {assign} {number(draw, 2, ('item', 'best'))}\n"
                f"        {draw.choice(['pass', 'break', 'continue'])}\n"
                f"self.floats[user] = {number(draw, 1, ('best', 'best', 'item'))}"
            ),
        ]
    )()


def policy(statements):
    """It runs them in turns, one in each slot."""
    apart = [re.sub(r"\b(best|item)\b", rf"\1_{n}", one) for n, one in enumerate(statements)]
    turns = "".join(
        f"if slot.number % {len(statements)} == {turn}:\n{textwrap.indent(one, '    ')}\n"
        for turn, one in enumerate(apart)
    )
    return _HEAD + textwrap.indent(turns + "return user\n", " " * 8)
