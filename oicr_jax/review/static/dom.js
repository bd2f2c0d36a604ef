// Small parts that every step uses. A string only ever becomes a text node, so no name is read as markup.

/** `element("p.note", { title: "…" }, "text", child)`. Children that are false, null or "" are left out. */
export function element(selector, ...children) {
  const [tag, ...classNames] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classNames);

  const properties = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(properties)) {
    if (name === "style") {
      Object.entries(value).forEach((entry) => node.style.setProperty(...entry));
    } else {
      node[name] = value;
    }
  }
  fill(node, ...children);
  return node;
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(Boolean));
}

/** Gives a function that refills `node` only when its argument has changed, so that selections survive. */
export function whenChanged(node, build) {
  let shown;
  return (value) => {
    const text = JSON.stringify(value);
    if (text !== shown) {
      shown = text;
      keepingFocus(node, () => fill(node, build(value)));
    }
  };
}

/** Focus that fell to the page would give the next Enter another meaning. With no button for it, `node` holds it. */
function keepingFocus(node, refill) {
  const buttons = () => [...node.querySelectorAll("button")];
  const kindOf = (button) => `${button.className} ${button.title}`;
  const focused = document.activeElement;
  if (buttons().includes(focused)) {
    node.lastFocus = { index: buttons().indexOf(focused), kind: kindOf(focused) };
  }
  const hadFocus = node.contains(focused) && node.lastFocus;

  refill();
  if (hadFocus) {
    const button = buttons()[node.lastFocus.index];
    const isSame = button && !button.disabled && kindOf(button) === node.lastFocus.kind;
    node.tabIndex = -1;
    node.classList.add("holds-focus");
    (isSame ? button : node).focus({ preventScroll: true });
  }
}

/** Puts what a step shows into the address, so that a reload comes back to it. */
export function remember(root, ...parts) {
  if (root.isConnected) {
    history.replaceState(null, "", `#${parts.join("/")}`);
  }
}

export function number(value) {
  return value.toLocaleString("en");
}

export function count(value, noun, plural = `${noun}s`) {
  return `${number(value)} ${value === 1 ? noun : plural}`;
}

export function some(names, most = 6) {
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}

export function capitalised(text) {
  return text[0].toUpperCase() + text.slice(1);
}

const GOLDEN_ANGLE = 137.5;

export function colourOf(classId) {
  return `oklch(80% 0.16 ${(classId * GOLDEN_ANGLE + 305) % 360})`;
}

export function swatch(classId) {
  return element("span.swatch", { style: { background: colourOf(classId) } });
}

export function emptyState(title, text, ...actions) {
  return element("div.empty", element("h2", title), element("p", text), actions);
}

export function loadingState(text) {
  return element("div.empty", element("span.spinner"), element("p", text));
}

export function errorState(error, retry) {
  return emptyState("That did not load", error.message, element("button", { onclick: retry }, "Try again"));
}

/** A row of choices, of which `chosen` is pressed. `labels` has their texts by their values. */
export function segments(labels, chosen, choose) {
  const buttons = Object.entries(labels).map(([value, label]) =>
    element("button", { ariaPressed: String(value === chosen), onclick: () => choose(value) }, label),
  );
  return element("div.segments", buttons);
}

export function keyHints(hints) {
  const hint = ([keys, meaning]) =>
    element(
      "span",
      keys.split(" ").map((key) => element("kbd", key)),
      meaning,
    );
  return element("div.keys", hints.map(hint));
}

export function undoButtons({ canUndo, canRedo }, travel) {
  return element(
    "div.group.repeats",
    element("button", { disabled: !canUndo, onclick: () => travel(true) }, "Undo"),
    element("button", { disabled: !canRedo, onclick: () => travel(false) }, "Redo"),
  );
}

export function warningList(title, warnings) {
  const items = warnings.map((warning) => element("li", warning));
  return warnings.length > 0 && element("div.notice.warnings", element("b", title), element("ul", items));
}

export function figure(value, caption) {
  return element("div.figure", element("b", value), element("span", caption));
}

export function command(text) {
  const copy = async ({ target }) => {
    await navigator.clipboard.writeText(text);
    target.textContent = "Copied";
  };
  const words = text.split(/(?<= )/).map((word) => element("span", word)); // so that no line breaks inside a flag
  return element("div.command", element("code", words), element("button.quiet", { onclick: copy }, "Copy"));
}

const TOAST_MILLISECONDS = 5000;
let toastTimer;

export function toast(message) {
  const node = document.getElementById("toast");
  node.textContent = message;
  node.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (node.hidden = true), TOAST_MILLISECONDS);
}

/** Shows a dialog until it is closed, and then removes it. */
export function showDialog(selector, ...children) {
  const dialog = element(selector, ...children);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Resolves to the key of the chosen answer. Escape gives the first. */
export function ask(title, text, answers) {
  return new Promise((resolve) => {
    const buttons = Object.entries(answers).map(([key, label], index) =>
      element(index ? "button" : "button.primary", { onclick: () => dialog.close(key) }, label),
    );
    const dialog = showDialog("dialog", element("h2", title), element("p", text), element("div.actions", buttons));
    dialog.addEventListener("close", () => resolve(dialog.returnValue || Object.keys(answers)[0]));
  });
}
