// The controls that choose a slice.

import { button, choice, el, fill } from "../dom.js";
import { level, point, shortened } from "../format.js";
import { axesOf, gridOf } from "./axes.js";
import { chooseBalancers } from "./constraints.js";

const HELD_CHOICES = 21;

export function createSlicePicker(study, onChange) {
  const varying = axesOf(study).filter((axis) => axis.levels > 1);
  const pinned = new Map();
  let [across, up] = varying;
  let anchor;

  const axisChoices = el("div.row", { hidden: varying.length < 2 });
  const summary = el("summary.muted");
  const heldChoices = el("div.row");
  const held = el("details", { hidden: true }, summary, heldChoices);
  const spare = () => varying.filter((axis) => axis !== across && axis !== up);
  const balancers = () => chooseBalancers(study.constraints, spare());
  const heldAxes = () => [
    ...d3.difference(
      spare(),
      balancers().map(({ axis }) => axis),
    ),
  ];
  if (!balancers().length && up && chooseBalancers(study.constraints, [up]).length) up = undefined;

  function through() {
    const changed = heldAxes().filter((axis) => pinned.has(axis));
    return { ...anchor, ...Object.fromEntries(changed.map((axis) => [axis.name, pinned.get(axis)])) };
  }

  const changing = (change) => (value) => {
    change(value);
    render();
    onChange();
  };

  function render() {
    const options = (axes) => axes.map((axis) => [axis, axis.name]);
    const chooseAcross = changing((axis) => ([across, up] = [axis, axis === up ? across : up]));
    const upOptions = [...options(varying.filter((axis) => axis !== across)), [undefined, "The output (a curve)"]];
    fill(
      axisChoices,
      choice("Across", options(varying), across, chooseAcross),
      choice(
        "Up",
        upOptions,
        up,
        changing((axis) => (up = axis)),
      ),
    );

    const values = through();
    held.hidden = !heldAxes().length;
    const holding = Object.fromEntries(heldAxes().map(({ name }) => [name, values[name]]));
    fill(summary, `Held at ${shortened(point(holding), 140)}`);
    fill(
      heldChoices,
      heldAxes().map((axis) => {
        const grid = gridOf(axis, axis.isOrdered ? HELD_CHOICES : Infinity, values[axis.name]);
        const pin = changing((value) => pinned.set(axis, value));
        return choice(
          axis.name,
          grid.map((value) => [value, level(value)]),
          values[axis.name],
          pin,
        );
      }),
      button(
        "Reset",
        changing(() => pinned.clear()),
      ),
    );
  }

  return {
    axisChoices,
    held,
    hasAxes: varying.length > 0,
    chosen: () => ({ axes: up ? [across, up] : [across], through: through(), balancers: balancers() }),
    /** The parameters that the user has not set follow this point. */
    follow(newAnchor) {
      anchor = newAnchor;
      render();
    },
  };
}
