// A modal form.

import { button, el } from "./dom.js";

export function field(label, properties) {
  return el("label", label, el("input", properties));
}

/** `submit(form.elements)` does the work. If it throws, the dialog stays open and shows why. */
export function openDialog({ title, help, fields, submit }) {
  const refusal = el("p.notice.bad", { role: "alert" });
  const confirm = el("button.primary", title);
  const buttons = el(
    "div.row",
    confirm,
    button("Cancel", () => dialog.close()),
  );
  const form = el("form.card", { onsubmit }, el("h2", title), el("p.muted", help), fields, refusal, buttons);
  const dialog = el("dialog", { ariaLabel: title, onclose: () => dialog.remove() }, form);

  async function onsubmit(event) {
    event.preventDefault();
    if (confirm.ariaDisabled === "true") return;
    confirm.ariaDisabled = "true";
    refusal.textContent = "";
    try {
      await submit(form.elements);
      dialog.close();
    } catch (error) {
      refusal.textContent = error.message;
      confirm.ariaDisabled = "false";
    }
  }

  document.getElementById("view").append(dialog);
  dialog.showModal();
}
