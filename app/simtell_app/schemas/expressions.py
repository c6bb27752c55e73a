"""The text of an expression constraint, read into a tree. Nothing is ever run as code."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from simtell_app.schemas import limits
from simtell_app.schemas.parameters import Parameter, RangedParameter, Value, value_key, value_text

COMPARISONS = ("<=", "<", ">=", ">", "==", "!=")

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<word>[^\W\d]\w*)"""
    r"""|`(?P<quoted>[^`]+)`|(?P<text>"[^"]*"|'[^']*')|(?P<symbol>\*\*|[<>=!]=|[-+*/<>(),])|(?P<other>\S))"""
)
_FUNCTIONS = ("min", "max", "abs", "sqrt", "log", "exp")
_TRUTHS = {"true": True, "True": True, "false": False, "False": False}
_HINTS = {"^": "**", "=": "==", "&": "and", "|": "or", "!": "not", "≤": "<=", "≥": ">="}
_SYMBOLS: dict[type, str] = {
    **dict(zip((ast.LtE, ast.Lt, ast.GtE, ast.Gt, ast.Eq, ast.NotEq), COMPARISONS, strict=True)),
    ast.Div: "/",
    ast.Pow: "**",
    ast.And: "and",
    ast.Or: "or",
}
_OPPOSITES = {"<=": ">", "<": ">=", "==": "!=", "and": "or"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}


@dataclass(frozen=True)
class Node:
    """`op` is a comparison, `and`, `or`, a function, `+` or `*` (of two or more), `neg`, `/` or `**`.

    Or it is `indicator`, 1 where its operand holds and 0 elsewhere, or a leaf: a `number`; the `parameter` on
    `axis`; or the `label` on `axis`, whose levels stand for the numbers in `table`. `not` has been resolved.
    """

    op: str
    operands: tuple["Node", ...] = ()
    number: float = 0.0
    axis: int = -1
    table: tuple[float, ...] = ()

    def walk(self) -> list["Node"]:
        return [self, *(node for operand in self.operands for node in operand.walk())]

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(sorted({node.axis for node in self.walk() if node.axis >= 0}))


def parse(expression: str, parameters: Sequence[Parameter]) -> list[Node]:
    """The conditions that must all hold. Raises `ValueError` with a message for the user."""
    reader = _Reader(parameters)
    try:
        tree = ast.parse(reader.source(expression), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(
            "This cannot be read. Check that the brackets match and that an operator such as * stands between "
            "any two values. A name with spaces or symbols goes between `backticks`."
        ) from None
    root = reader.truth(tree, 0)
    if not root.axes:
        raise ValueError("This names no parameter, so it constrains nothing.")
    return _conjuncts(root)


def _conjuncts(node: Node) -> list[Node]:
    return [part for operand in node.operands for part in _conjuncts(operand)] if node.op == "and" else [node]


def _negated(node: Node) -> Node:
    operands = node.operands if node.op in COMPARISONS else tuple(map(_negated, node.operands))
    return Node(_OPPOSITES[node.op], operands)


class _Reader:
    """Python's parser sees only operators and placeholders, so a parameter may be called `lambda`."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self._parameters = parameters
        self._axis_of = {parameter.name: axis for axis, parameter in enumerate(parameters)}
        self._constants: dict[str, Value] = {}
        self._axes: dict[str, int] = {}

    def source(self, expression: str) -> str:
        tokens = list(_TOKEN.finditer(expression.rstrip()))
        if len(tokens) > limits.EXPRESSION_TOKENS:
            raise ValueError(
                f"This has over {limits.EXPRESSION_TOKENS:,} names, numbers and operators. Split it up."
            )
        words = []
        for index, token in enumerate(tokens):
            kind, placeholder = token.lastgroup or "", f"_{index}"
            text, called = token[kind], index + 1 < len(tokens) and tokens[index + 1]["symbol"] == "("
            if kind == "other":
                hint = f"Write {_HINTS[text]}." if text in _HINTS else "A name may go between `backticks`."
                raise ValueError(f"{text!r}, at character {token.end()}, has no meaning here. {hint}")
            if kind == "symbol" or (kind == "word" and text in ("and", "or", "not")):
                placeholder = text
            elif kind == "word" and called:
                if text not in _FUNCTIONS:
                    raise ValueError(f"There is no function {text!r}. There are {', '.join(_FUNCTIONS)}.")
                placeholder = text
            elif kind in ("number", "text"):
                self._constants[placeholder] = float(text) if kind == "number" else text[1:-1]
            elif text in self._axis_of:
                self._axes[placeholder] = self._axis_of[text]
            elif kind == "word" and text in _TRUTHS:
                self._constants[placeholder] = _TRUTHS[text]
            else:
                raise ValueError(
                    f"No parameter is named {text!r}. A text value goes between quotes, and a name with spaces "
                    "or symbols between `backticks`."
                )
            words.append(placeholder)
        return " ".join(words)

    def truth(self, tree: ast.expr, depth: int) -> Node:
        depth = _deeper(depth)
        match tree:
            case ast.BoolOp(op, values):
                return Node(_SYMBOLS[type(op)], tuple(self.truth(value, depth) for value in values))
            case ast.UnaryOp(ast.Not(), operand):
                return _negated(self.truth(operand, depth))
            case ast.Compare(left, ops, rights):
                pairs = zip(ops, [left, *rights], rights, strict=False)
                links = tuple(self._comparison(_SYMBOLS[type(op)], a, b, depth) for op, a, b in pairs)
                return links[0] if len(links) == 1 else Node("and", links)
        if (values_of := self._values(tree)) and all(isinstance(value, bool) for value in values_of):
            return Node(">=", (self._number(tree, depth), Node("number", number=1.0)))
        raise ValueError("A comparison is needed, such as `a * b <= 10`, but here is a bare value.")

    def _comparison(self, op: str, left: ast.expr, right: ast.expr, depth: int) -> Node:
        sides = [self._values(left), self._values(right)]
        if op not in ("==", "!=") or not (self._is_label(left) or self._is_label(right)):
            return Node(op, (self._number(left, depth), self._number(right, depth)))
        if not all(sides):
            raise ValueError("Text can be compared only with a parameter that lists its values.")
        few, many = sorted(sides, key=len)
        if not set(map(value_key, few)) & set(map(value_key, many)):
            listed = ", ".join(map(value_text, many[:10])) + (", ..." if len(many) > 10 else "")
            raise ValueError(f"{value_text(few[0])} is not one of the values {listed}.")
        # Labels are numbered by their levels where that can be, so that a search can slide to the one it needs.
        keys = dict.fromkeys(map(value_key, many + few))
        numbers = {key: float(place) for place, key in enumerate(keys)}
        leaves = []
        for side, values in zip((left, right), sides, strict=True):
            table = tuple(numbers[value_key(value)] for value in values)
            axis = self._axes.get(getattr(side, "id", ""))
            leaves.append(
                Node("number", number=table[0]) if axis is None else Node("label", (), 0, axis, table)
            )
        return Node(op, tuple(leaves))

    def _number(self, tree: ast.expr, depth: int) -> Node:
        depth = _deeper(depth)
        match tree:
            case ast.Name(name) if self._is_label(tree):
                what = (
                    self._parameters[self._axes[name]].name if name in self._axes else self._constants[name]
                )
                raise ValueError(f"{what!r} is not a number. It can only be compared, with == or !=.")
            case ast.Name(name) if name in self._axes:
                return Node("parameter", axis=self._axes[name])
            case ast.Name(name):
                if abs(number := float(self._constants[name])) > limits.MAGNITUDE:
                    raise ValueError(f"A number must be at most {limits.MAGNITUDE:g}.")
                return Node("number", number=number)
            case ast.BinOp(left, ast.Div() | ast.Pow() as op, right):
                return Node(_SYMBOLS[type(op)], (self._number(left, depth), self._number(right, depth)))
            case ast.BinOp(_, op):
                # A long sum or product is one node, so that its length does not count as depth.
                family = ast.Mult if isinstance(op, ast.Mult) else ast.Add | ast.Sub
                terms: list[Node] = []
                while isinstance(tree, ast.BinOp) and isinstance(tree.op, family):
                    term = self._number(tree.right, depth)
                    terms.insert(0, Node("neg", (term,)) if isinstance(tree.op, ast.Sub) else term)
                    tree = tree.left
                return Node("*" if family is ast.Mult else "+", (self._number(tree, depth), *terms))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._number(operand, depth)
            case ast.UnaryOp(ast.USub(), operand):
                return Node("neg", (self._number(operand, depth),))
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                if not (len(arguments) > 1 if name in ("min", "max") else len(arguments) == 1):
                    raise ValueError(
                        f"{name} takes {'two or more values' if name[0] == 'm' else 'one value'}."
                    )
                return Node(name, tuple(self._number(argument, depth) for argument in arguments))
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp():
                return Node("indicator", (self.truth(tree, depth),))
        raise ValueError("This cannot be read. Check its commas, and that an operator stands between values.")

    def _values(self, tree: ast.expr) -> list[Any]:
        """What a constant or a parameter with listed values can be. For anything else it is empty."""
        if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.USub):
            number = self._constants.get(getattr(tree.operand, "id", ""))
            return [-number] if isinstance(number, float) else []
        if not isinstance(tree, ast.Name):
            return []
        if tree.id in self._constants:
            return [self._constants[tree.id]]
        parameter = self._parameters[self._axes[tree.id]]
        return [] if isinstance(parameter, RangedParameter) else parameter.values

    def _is_label(self, tree: ast.expr) -> bool:
        kinds = set(map(type, self._values(tree)))
        return str in kinds or (bool in kinds and len(kinds) > 1)


def _deeper(depth: int) -> int:
    if depth >= limits.EXPRESSION_DEPTH:
        raise ValueError(f"This is nested more than {limits.EXPRESSION_DEPTH} deep. Split it up.")
    return depth + 1
