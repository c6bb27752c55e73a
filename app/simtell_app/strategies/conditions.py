"""An expression evaluated at many points at once, with its gradient.

A truth is a number too, its *excess*: at most 0 where it holds, and otherwise how far it is from holding. Whatever
is undefined (a division by zero, an overflow, the root of a negative number) is NaN, which never holds. As in most
languages, `and` and `or` read from the left and stop once the answer is known, so `n == 0 or 1 / n < 3` holds at 0.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space import Axis
from simtell_app.numerics.space.region import RELATIVE_SLACK
from simtell_app.schemas.expressions import COMPARISONS, Node

# Added to an excess of exactly 0, so that a strict comparison fails there.
_STRICT = 1e-300


def _sum(*terms: Floats) -> Floats:
    """What cancels to within rounding is exactly 0, so that 0.1 + 0.2 - 0.3 neither exceeds 0 nor divides."""
    total, size = reduce(np.add, terms), reduce(np.maximum, map(np.abs, terms))
    return np.where(np.abs(total) <= RELATIVE_SLACK * size, 0.0, total)


def _both(first: Floats, second: Floats) -> Floats:
    return np.where(first > 0, np.fmax(first, second), np.maximum(first, second))


def _either(first: Floats, second: Floats) -> Floats:
    return np.where(first <= 0, np.fmin(first, second), np.minimum(first, second))


def _of_the_chosen(result: Floats, *operands: Floats) -> list[Floats]:
    """The slopes of a result that is one of its operands."""
    return list(np.equal.outer(np.arange(len(operands)), np.argmax(np.equal(operands, result), axis=0)) * 1.0)


def _of_a_product(_: Floats, *factors: Floats) -> list[Floats]:
    ones = np.ones_like(factors[0])
    before, after = np.cumprod([ones, *factors[:-1]], axis=0), np.cumprod([ones, *factors[:0:-1]], axis=0)
    return list(before * after[::-1])


# Each operation's value from its operands, and its slope along each from the value and the operands.
_OPERATIONS: dict[str, tuple[Callable[..., Any], Callable[..., Sequence[Any]]]] = {
    "+": (_sum, lambda _, *terms: [1.0] * len(terms)),
    "*": (lambda *factors: reduce(np.multiply, factors), _of_a_product),
    "neg": (np.negative, lambda *_: [-1.0]),
    "/": (np.divide, lambda result, _, b: [1 / b, -result / b]),
    # NumPy's power gives 1 for NaN ** 0 and for 1 ** NaN.
    "**": (lambda a, b: a**b + 0 * a + 0 * b, lambda result, a, b: [b * a ** (b - 1), result * np.log(a)]),
    "abs": (np.abs, lambda _, a: [np.where(a < 0, -1.0, 1.0)]),
    "sqrt": (np.sqrt, lambda result, _: [0.5 / result]),
    "log": (np.log, lambda _, a: [1 / a]),
    "exp": (np.exp, lambda result, _: [result]),
    "min": (lambda *operands: reduce(np.minimum, operands), _of_the_chosen),
    "max": (lambda *operands: reduce(np.maximum, operands), _of_the_chosen),
    "indicator": (lambda excess: (excess <= 0) + 0 * excess, lambda *_: [0.0]),
    "and": (lambda *operands: reduce(_both, operands), _of_the_chosen),
    "or": (lambda *operands: reduce(_either, operands), _of_the_chosen),
    "<=": (lambda a, b: _sum(a, -b), lambda *_: [1.0, -1.0]),
    ">=": (lambda a, b: _sum(b, -a), lambda *_: [-1.0, 1.0]),
    "<": (lambda a, b: _sum(a, -b) + _STRICT, lambda *_: [1.0, -1.0]),
    ">": (lambda a, b: _sum(b, -a) + _STRICT, lambda *_: [-1.0, 1.0]),
    "==": (lambda a, b: np.abs(_sum(a, -b)), lambda _, a, b: [np.sign(a - b), np.sign(b - a)]),
    "!=": (lambda a, b: _STRICT - np.abs(_sum(a, -b)), lambda *_: [1.0, -1.0]),
}


def _one_branch(node: Node, rng: np.random.Generator) -> Node:
    if node.op == "or":
        return _one_branch(node.operands[rng.integers(len(node.operands))], rng)
    if node.op == "and":
        return replace(node, operands=tuple(_one_branch(operand, rng) for operand in node.operands))
    return node


@dataclass(frozen=True, slots=True)
class _Evaluated:
    node: Node
    value: Floats
    operands: Sequence["_Evaluated"] = ()


class ExpressionCondition:
    """A `Condition` of a space with these axes."""

    def __init__(self, root: Node, axes: Sequence[Axis]) -> None:
        self._root, self._all_axes = root, axes
        self.axes = root.axes
        self.exact = any(
            node.op == "==" and any(axes[axis].continuous for axis in node.axes) for node in root.walk()
        )

    def excess(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._evaluate(self._root, values, keep=False).value

    def branch(self, rng: np.random.Generator) -> "ExpressionCondition":
        if self._root.op in COMPARISONS:
            return self
        return ExpressionCondition(_one_branch(self._root, rng), self._all_axes)

    def sides(self, values: Floats) -> list[float]:
        """The two sides at one point's (1, d) values, if the condition is one comparison of numbers."""
        if self._root.op not in COMPARISONS or any(side.op == "label" for side in self._root.operands):
            return []
        with np.errstate(all="ignore"):
            return [float(self._evaluate(side, values, keep=False).value[0]) for side in self._root.operands]

    def gradient(self, values: Floats) -> Floats:
        gradient = np.zeros_like(values)
        with np.errstate(all="ignore"):
            stack = [(self._evaluate(self._root, values, keep=True), np.ones(len(values)))]
            while stack:
                done, weight = stack.pop()
                if done.node.axis >= 0:
                    gradient[:, done.node.axis] += np.where(np.isfinite(weight), weight, 0.0)
                elif done.operands:
                    slopes = _OPERATIONS[done.node.op][1](done.value, *(part.value for part in done.operands))
                    stack += [
                        (part, weight * slope) for part, slope in zip(done.operands, slopes, strict=True)
                    ]
        return np.where(np.isfinite(gradient), gradient, 0.0)

    def _evaluate(self, node: Node, values: Floats, *, keep: bool) -> _Evaluated:
        if node.op == "number":
            return _Evaluated(node, np.full(len(values), node.number))
        if not node.operands:
            return _Evaluated(node, self._leaf(node, values[:, node.axis]))
        operands = [self._evaluate(operand, values, keep=keep) for operand in node.operands]
        value = _OPERATIONS[node.op][0](*(operand.value for operand in operands))
        return _Evaluated(node, np.where(np.isinf(value), np.nan, value), operands if keep else ())

    def _leaf(self, node: Node, values: Floats) -> Floats:
        axis = self._all_axes[node.axis]
        if node.op == "label":
            levels = values if axis.table is None else axis.nearest(values)
            return np.interp(levels, np.arange(len(node.table)), node.table, left=-1, right=-1)
        if axis.continuous or axis.whole or axis.step is None or axis.low == axis.high:
            return values
        # The user gets a level as a short decimal: 0, and not the 6e-17 that -0.3 + 3 × 0.1 makes.
        decimals = 14 - math.ceil(math.log10(max(abs(axis.low), abs(axis.high))))
        return np.round(values, decimals) if 0 <= decimals <= 22 else values
