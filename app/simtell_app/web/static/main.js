// Shows the page that the address names.

import { address } from "./api.js";
import { showDesign } from "./design/page.js";
import { showOverview } from "./overview.js";
import { showStudy } from "./study/page.js";

const [collection, reference] = location.pathname.slice(address("/").length).split("/");
const show = { studies: showStudy, designs: showDesign }[collection] ?? showOverview;
show(document.getElementById("view"), `/${collection}/${reference}`);
