// Where the function of a `reconstruct` or `integrate` study is rough.

import { ACCENT, createChart, fromZero, tip } from "../charts/chart.js";
import { card, el } from "../dom.js";
import { number } from "../format.js";
import { whenChanged } from "../polling.js";
import { axesOf } from "./axes.js";

export function createRoughness() {
  const chart = createChart();
  const note = el("p.muted", "Over a short step h the function moves by about α√h. Points are placed where α is high.");
  const element = card("Roughness", chart.element, note);
  element.hidden = true;

  function draw(study) {
    const profile = study.model.roughness;
    element.hidden = !profile;
    if (!profile) return;
    const [{ name, low, high }] = study.parameters;
    const rows = d3.zip(profile.x, profile.alpha);
    const channels = { x: ([x]) => x, y: ([, alpha]) => alpha };
    chart.update("Local roughness α", {
      height: 200,
      x: { ...axesOf(study)[0].scale, domain: [low, high], inset: 10 },
      y: { domain: fromZero(profile.alpha) },
      marks: [
        Plot.areaY(rows, { ...channels, fill: ACCENT, fillOpacity: 0.12 }),
        Plot.lineY(rows, { ...channels, stroke: ACCENT }),
        tip(
          rows,
          { ...channels, title: ([x, alpha]) => `${name} = ${number(x)}\nα = ${number(alpha, 3)}` },
          Plot.pointerX,
        ),
      ],
    });
  }

  return { element, update: whenChanged((study) => study.model.roughness ?? null, draw) };
}
