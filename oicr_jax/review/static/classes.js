// The list of classes beside the grid: choosing, adding, renaming and removing one.

import { element, number, showDialog, swatch, whenChanged } from "./dom.js";
import { refresh, request, save } from "./server.js";

export class ClassList {
  /** `choose` is called with a class's id. */
  constructor(choose) {
    this.choose = choose;
    this.input = element("input", { type: "text", placeholder: "New class", ariaLabel: "New class", required: true });

    const list = element("div.class-list");
    const form = element("form.add", { onsubmit: (event) => this.add(event) }, this.input, element("button", "Add"));
    this.root = element("aside.classes", element("h2.heading", "Classes"), list, form);
    this.show = whenChanged(list, ({ classes, chosen }) => classes.map((one) => this.row(one, one.id === chosen)));
  }

  row({ id, name, confirmed, rejected }, isChosen) {
    return element(
      "button.class-row",
      { ariaPressed: String(isChosen), title: name, onclick: () => this.choose(id) },
      swatch(id),
      element("span.name", name),
      element("span.tally.yes", `✓ ${number(confirmed)}`),
      element("span.tally", `✕ ${number(rejected)}`),
    );
  }

  async add(event) {
    event.preventDefault();
    const name = this.input.value;
    const { id } = await save(() => request("POST", "classes", { name }));
    this.input.value = "";
    await refresh();
    this.choose(id);
  }
}

export function editClass({ id, name, confirmed }) {
  const input = element("input", { type: "text", value: name, ariaLabel: "Name", required: true });
  const refusal = element("p.error");

  async function send(method, body) {
    try {
      await request(method, `classes/${id}`, body);
      await refresh();
      dialog.close();
    } catch (error) {
      refusal.textContent = error.message;
    }
  }

  function rename(event) {
    event.preventDefault();
    send("PUT", { name: input.value });
  }

  const actions = element(
    "div.actions",
    element("button.primary", "Rename"),
    element("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
    !confirmed && element("button.danger", { type: "button", onclick: () => send("DELETE") }, "Remove the class"),
  );
  const dialog = showDialog(
    "dialog",
    element("h2", "Rename the class"),
    element("p", "Its tags and boxes stay with it."),
    element("form", { onsubmit: rename }, input, refusal, actions),
  );
  input.select();
}
