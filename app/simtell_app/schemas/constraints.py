"""A study's constraints sorted into the linear ones and the rest, and what they imply about its parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from pydantic import ValidationError

from simtell_app.schemas import limits
from simtell_app.schemas.errors import Invalid, pointer_to
from simtell_app.schemas.expressions import Node, parse
from simtell_app.schemas.parameters import (
    AnyConstraint,
    Constraint,
    IntParameter,
    Parameter,
    RangedParameter,
)

NO_FEASIBLE_POINT = "No feasible point meets all the constraints. Loosen them, or widen a range."

_CONSTANT = -1


@dataclass(frozen=True)
class Linear:
    """lower ≤ Σ coefficient × value ≤ upper, from the constraint at `index`; from its `comparison`, if written out."""

    index: int
    terms: dict[int, float]
    lower: float
    upper: float
    comparison: Node | None = None


@dataclass(frozen=True)
class SortedConstraints:
    linear: list[Linear] = field(default_factory=list)
    others: list[tuple[int, Node]] = field(default_factory=list)

    def in_equalities(self) -> set[int]:
        """The axes that an equality holds, also one that is given as two inequalities."""
        ranges: dict[tuple[tuple[int, float], ...], tuple[float, float]] = {}
        for row in self.linear:
            if terms := sorted((axis, weight) for axis, weight in row.terms.items() if weight):
                scale = terms[0][1]
                direction = tuple((axis, float(f"{weight / scale:.12g}")) for axis, weight in terms)
                lower, upper = sorted((row.lower / scale, row.upper / scale))
                known = ranges.get(direction, (-math.inf, math.inf))
                ranges[direction] = max(lower, known[0]), min(upper, known[1])
        held = {axis for terms, ends in ranges.items() if math.isclose(*ends) for axis, _ in terms}
        return held.union(*(node.axes for _, node in self.others if node.op == "=="))


def read_constraints(
    parameters: Sequence[Parameter], constraints: Sequence[AnyConstraint]
) -> SortedConstraints:
    """Raises `Invalid`. The linear parts of an expression count as linear constraints."""
    found = SortedConstraints()
    for index, constraint in enumerate(constraints):
        if isinstance(constraint, Constraint):
            found.linear.append(_by_terms(index, constraint, parameters))
            continue
        try:
            conditions = parse(constraint.expression, parameters)
        except ValueError as error:
            raise Invalid(f"/constraints/{index}/expression", str(error)) from None
        for condition in conditions:
            if row := _as_linear(index, condition, parameters):
                found.linear.append(row)
            if row is None or condition.op in ("<", ">"):
                found.others.append((index, condition))
        if max(len(found.linear), len(found.others)) > limits.CONSTRAINTS:
            raise Invalid(
                f"/constraints/{index}/expression",
                f"With each side of an `and` counted, there are over {limits.CONSTRAINTS} constraints.",
            )
    return found


def _by_terms(index: int, constraint: Constraint, parameters: Sequence[Parameter]) -> Linear:
    axis_of = {parameter.name: axis for axis, parameter in enumerate(parameters)}
    for name in constraint.terms:
        pointer = pointer_to("constraints", index, "terms", name)
        if name not in axis_of:
            raise Invalid(pointer, f"No parameter is named {name!r}.")
        parameter = parameters[axis_of[name]]
        if not isinstance(parameter, RangedParameter) and not parameter.numeric:
            raise Invalid(
                pointer,
                f"A constraint adds up numbers, but {name!r} has text values. Compare it in an `expression`.",
            )
    return Linear(
        index,
        {axis_of[name]: weight for name, weight in constraint.terms.items()},
        -math.inf if constraint.min is None else constraint.min,
        math.inf if constraint.max is None else constraint.max,
    )


def _as_linear(index: int, condition: Node, parameters: Sequence[Parameter]) -> Linear | None:
    if condition.op in ("or", "!="):
        return None
    left, right = condition.operands
    terms = _terms(Node("+", (left, Node("neg", (right,)))))
    if terms is None or not all(abs(weight) <= limits.MAGNITUDE for weight in terms.values()):
        return None
    bound = -terms.pop(_CONSTANT, 0.0)
    whole = bound.is_integer() and all(
        isinstance(parameters[axis], IntParameter) and weight.is_integer() for axis, weight in terms.items()
    )
    gap = float(whole and condition.op in ("<", ">"))
    lower = -math.inf if "<" in condition.op else bound + gap
    upper = math.inf if ">" in condition.op else bound - gap
    return Linear(index, terms, lower, upper, condition)


def _terms(node: Node) -> dict[int, float] | None:
    """The coefficient of each axis and the constant, or None if the node is not linear."""
    if node.op in ("number", "parameter"):
        return {_CONSTANT: node.number} if node.op == "number" else {node.axis: 1.0}
    parts = [part for part in map(_terms, node.operands) if part is not None]
    if len(parts) < len(node.operands) or node.op not in ("+", "neg", "*", "/"):
        return None
    if node.op == "+":
        return {axis: sum(part.get(axis, 0.0) for part in parts) for axis in set[int]().union(*parts)}
    if node.op == "/":
        if parts[1].keys() != {_CONSTANT} or not parts[1][_CONSTANT]:
            return None
        return {axis: weight / parts[1][_CONSTANT] for axis, weight in parts[0].items()}
    varying, *constants = sorted(parts, key=lambda part: part.keys() == {_CONSTANT})
    if any(part.keys() != {_CONSTANT} for part in constants):
        return None
    factor = -1.0 if node.op == "neg" else math.prod(part[_CONSTANT] for part in constants)
    return {axis: weight * factor for axis, weight in varying.items()}


def with_implied_highs(parameters: Sequence[Parameter], linear: Sequence[Linear]) -> list[Parameter]:
    """The parameters, with each `high` that was left out set to the most that the constraints allow."""
    completed = list(parameters)
    for axis, parameter in enumerate(parameters):
        if isinstance(parameter, RangedParameter) and "high" not in parameter.model_fields_set:
            high = max(_largest_value(axis, parameters, linear), parameter.low)
            if isinstance(parameter, IntParameter):
                high -= (high - parameter.low) % parameter.step
            try:
                completed[axis] = parameter.model_validate({**dict(parameter), "high": high})
            except ValidationError:
                raise Invalid(
                    f"/parameters/{axis}/high", f"The constraints allow up to {high:g}. Give a lower high."
                ) from None
    return completed


def _range(parameter: Parameter) -> tuple[float, float]:
    if isinstance(parameter, RangedParameter):
        return parameter.low, parameter.high if "high" in parameter.model_fields_set else math.inf
    numbers = [float(value) for value in parameter.values] if parameter.numeric else [0.0]
    return min(numbers), max(numbers)


def _largest_value(axis: int, parameters: Sequence[Parameter], linear: Sequence[Linear]) -> float:
    unbounded = Invalid(
        f"/parameters/{axis}/high",
        f"This field is required, since no linear constraint bounds {parameters[axis].name!r} from above.",
    )
    if not any(row.terms.get(axis) for row in linear):
        raise unbounded
    # Few definitions get this far, and the command line should start without SciPy.
    from scipy.optimize import Bounds, LinearConstraint, milp

    columns = range(len(parameters))
    scales = [max(map(abs, row.terms.values()), default=0.0) or 1.0 for row in linear]
    rows = list(zip(linear, scales, strict=True))
    lows, highs = zip(*map(_range, parameters), strict=True)
    found = milp(
        [-float(column == axis) for column in columns],
        bounds=Bounds(lows, highs),
        constraints=LinearConstraint(
            [[row.terms.get(column, 0.0) / scale for column in columns] for row, scale in rows],
            [row.lower / scale for row, scale in rows],
            [row.upper / scale for row, scale in rows],
        ),
        options={"presolve": False},
    )
    if found.status == 2:
        raise Invalid("/constraints", NO_FEASIBLE_POINT)
    if found.status != 0 or found.x is None:
        raise unbounded
    return float(f"{found.x[axis]:.14g}")
