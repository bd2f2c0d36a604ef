// The list of classes beside the grid: choosing, adding, renaming and removing one.

import { ask, count, element, number, showDialog, swatch, whenChanged } from "./dom.js";
import { refresh, save } from "./server.js";

export class ClassList {
  isAdding = false;

  /** `choose` is called with a class's id. */
  constructor(choose) {
    this.choose = choose;
    this.input = element("input", { type: "text", placeholder: "New class", ariaLabel: "New class", required: true });

    const list = element("div.class-list");
    const form = element("form.add", { onsubmit: (event) => this.add(event) }, this.input, element("button", "Add"));
    this.root = element("aside.classes", element("h2.heading", "Classes"), list, form);
    this.show = whenChanged(list, ({ classes, chosen }) => classes.map((one) => this.row(one, one.id === chosen)));
  }

  row({ id, name, confirmed, rejected, doubted }, isChosen) {
    return element(
      "button.class-row",
      { ariaPressed: String(isChosen), title: name, onclick: () => this.choose(id) },
      swatch(id),
      element("span.name", name),
      doubted > 0 && element("span.tally.doubts", { title: count(doubted, "doubted tag") }, `? ${number(doubted)}`),
      element("span.tally.yes", `✓ ${number(confirmed)}`),
      element("span.tally", `✕ ${number(rejected)}`),
    );
  }

  async add(event) {
    event.preventDefault();
    const name = this.input.value;
    this.input.blur(); // or Y and N would be typed into it
    this.isAdding = true;
    try {
      const { id } = await save("POST", "classes", { name }, [`the class ${name}`]);
      this.input.value = "";
      await refresh();
      this.choose(id);
    } finally {
      this.isAdding = false;
    }
  }
}

export function editClass({ id, name, confirmed, rejected, boxes }) {
  const input = element("input", { type: "text", value: name, ariaLabel: "Name", required: true });
  const refusal = element("p.error");

  async function send(method, body) {
    try {
      await save(method, `classes/${id}`, body, [`the class ${name}`]);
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

  async function remove() {
    const answers = `${count(confirmed, "confirmation")}, ${count(rejected, "rejection")}`;
    const text =
      `Its ${answers} and ${count(boxes, "box", "boxes")} will no longer be used. ` +
      "They come back if you add a class of this name again.";
    const isUnused = confirmed + rejected + boxes === 0;
    if (isUnused || (await ask(`Remove “${name}”?`, text, { keep: "Keep it", remove: "Remove it" })) === "remove") {
      send("DELETE", {});
    }
  }

  const actions = element(
    "div.actions",
    element("button.primary", "Rename"),
    element("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
    element("button.danger", { type: "button", onclick: remove }, "Remove the class"),
  );
  const dialog = showDialog(
    "dialog",
    element("h2", "Rename the class"),
    element("p", "Its tags and boxes stay with it."),
    element("form", { onsubmit: rename }, input, refusal, actions),
  );
  input.select();
}
