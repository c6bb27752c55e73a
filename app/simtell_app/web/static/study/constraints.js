// Keeping a slice within the constraints.

export function isFeasible(constraints, point) {
  return constraints.every(({ terms, min, max }) => {
    const parts = Object.entries(terms).map(([name, coefficient]) => coefficient * point[name]);
    // Less slack than the server allows, since one infeasible point would spoil a whole prediction.
    const slack = 1e-14 * d3.sum(parts, Math.abs);
    const sum = d3.sum(parts);
    return (min == null || sum >= min - slack) && (max == null || sum <= max + slack);
  });
}

/**
 * With every other parameter held, an equality leaves next to nothing of a slice. So each equality gets
 * one of the `spare` axes to take up the difference: one that no earlier equality involves.
 */
export function chooseBalancers(constraints, spare) {
  const balancers = [];
  for (const equality of constraints.filter(({ min, max }) => min === max)) {
    const involves = ({ terms }, { name }) => Object.hasOwn(terms, name) && terms[name] !== 0;
    const isFree = (axis) => !balancers.some((earlier) => involves(earlier.equality, axis));
    const axis = spare.findLast((axis) => involves(equality, axis) && isFree(axis));
    if (axis) balancers.push({ axis, equality });
  }
  return balancers;
}

/** The point with each balancer at its level nearest to meeting its equality. */
export function balanced(balancers, point) {
  return balancers.reduce((moved, { axis, equality: { terms, max } }) => {
    const others = d3.sum(Object.keys(terms), (name) => (name === axis.name ? 0 : terms[name] * moved[name]));
    return { ...moved, [axis.name]: axis.nearest((max - others) / terms[axis.name]) };
  }, point);
}
