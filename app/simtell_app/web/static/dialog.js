// A modal form.

import { button, el } from "./dom.js";

/**
 * `submit(form.elements)` does the work. If it throws, the dialog stays open and shows why; it also stays if it
 * gives "more". `action` labels the button, and `style` is the dialog's class.
 */
export function openDialog({ title, help, fields, submit, action = title, style = "" }) {
  const refusal = el("p.notice.bad", { role: "alert" });
  const confirm = el("button.primary", action);
  const buttons = el(
    "div.row",
    confirm,
    button("Cancel", () => dialog.close()),
  );
  const form = el("form.card", { onsubmit }, el("h2", title), el("p.muted", help), fields, refusal, buttons);
  const dialog = el(`dialog${style}`, { ariaLabel: title, onclose: () => dialog.remove() }, form);

  async function onsubmit(event) {
    event.preventDefault();
    if (confirm.ariaDisabled === "true") return;
    confirm.ariaDisabled = "true";
    refusal.textContent = "";
    try {
      if ((await submit(form.elements)) !== "more") dialog.close();
    } catch (error) {
      refusal.textContent = error.message;
      refusal.scrollIntoView({ block: "nearest" });
    }
    confirm.ariaDisabled = "false";
  }

  document.getElementById("view").append(dialog);
  dialog.showModal();
  return { form, confirm };
}
