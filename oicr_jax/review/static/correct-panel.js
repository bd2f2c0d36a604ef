// The toolbar and the side panel of Correct.

import { HINTS, ZOOM_STEP } from "./correct-keys.js";
import { count, element, keyHints, number, segments, some, swatch, undoButtons, whenChanged } from "./dom.js";
import { isChecked, tagsWithoutBox } from "./photos.js";
import { live } from "./server.js";

const VIEWS = { open: "To do", checked: "Checked" };
const NUMBERED_CLASSES = 9;

export class Panel {
  /** `editor` is the Correct step. Each part is drawn again only when what it shows has changed. */
  constructor(editor) {
    this.editor = editor;
    this.parts = [];

    this.toolbar = element(
      "div.toolbar",
      this.part(
        "div.question",
        () => this.place(),
        (place) => this.placeControls(place),
      ),
      this.part(
        "div.tools",
        () => this.tools(),
        (tools) => this.toolButtons(tools),
      ),
    );
    const verdict = this.part(
      "div.verdict",
      () => this.verdict(),
      (shown) => this.verdictControls(shown),
    );
    const classes = this.part(
      "div.class-choice",
      () => this.classes(),
      (shown) => this.classButtons(shown),
    );
    const boxes = this.part(
      "div.box-list",
      () => this.boxes(),
      (shown) => this.boxRows(shown),
    );
    this.root = element("aside.panel", verdict, element("div.details", classes, boxes, keyHints(HINTS)));
  }

  part(selector, read, build) {
    const node = element(selector);
    const show = whenChanged(node, build);
    this.parts.push(() => show(read()));
    return node;
  }

  show() {
    this.parts.forEach((show) => show());
  }

  place() {
    const { view, position, queue, photo } = this.editor;
    return { view, position, length: queue.length, name: photo?.name };
  }

  placeControls({ view, position, length, name }) {
    const { editor } = this;
    const pager = element(
      "div.pager.repeats",
      iconButton("‹", "Previous photo", () => editor.goTo(position - 1), position === 0),
      element("span", `${number(position + 1)} of ${number(length)}`),
      iconButton("›", "Next photo", () => editor.goTo(position + 1), position + 1 === length),
    );
    return [
      segments(VIEWS, view, (chosen) => editor.open(chosen)),
      length > 0 && pager,
      element("span.name.file", { title: name ?? "" }, name),
    ];
  }

  tools() {
    const { isReady, isDrawing, photos } = this.editor;
    const { done, undone } = photos.history;
    return { isReady, isDrawing, canUndo: done.length > 0, canRedo: undone.length > 0 };
  }

  toolButtons({ isReady, isDrawing, canUndo, canRedo }) {
    const { editor } = this;
    const toggleDrawing = () => {
      editor.isDrawing = !isDrawing;
      this.show();
    };
    const title = "Draw even inside another box, as Shift and a drag does";
    return [
      element("button", { ariaPressed: String(isDrawing), title, disabled: !isReady, onclick: toggleDrawing }, "Draw"),
      element(
        "div.group.repeats",
        iconButton("−", "Zoom out", () => editor.stage.zoomBy(1 / ZOOM_STEP), !isReady),
        element("button", { disabled: !isReady, onclick: () => editor.stage.fit() }, "Fit"),
        iconButton("+", "Zoom in", () => editor.stage.zoomBy(ZOOM_STEP), !isReady),
      ),
      undoButtons({ canUndo, canRedo }, (isBack) => editor.travel(isBack)),
    ];
  }

  verdict() {
    const { photo, isReady, offers } = this.editor;
    return {
      isReady,
      offers: offers.length,
      boxes: photo?.boxes.length,
      unknown: this.editor.unknownBoxes().length,
      isDone: photo && isChecked(photo),
      isKeptOut: photo?.keptOut,
      isWaiting: photo?.waiting,
      withoutBox: photo ? tagsWithoutBox(photo) : [],
      checked: live.state.counts.checked,
    };
  }

  verdictControls({ isReady, offers, boxes, unknown, isDone, isKeptOut, isWaiting, withoutBox, checked }) {
    const { editor } = this;
    if (offers) {
      return [
        element("button.primary.wide.offered", { onclick: () => editor.editSelected((box) => box) }, "Add this box"),
        element(
          "div.actions",
          element("button.repeats", { disabled: offers < 2, onclick: () => editor.nextOffer() }, "Try another"),
          element("button", { onclick: () => editor.select(-1) }, "Cancel"),
        ),
      ];
    }

    if (isWaiting) {
      return [
        element("button.primary.wide", { disabled: true }, "Accept the boxes"),
        element("p.note", element("span.spinner"), "The detector is still looking."),
      ];
    }

    const label = boxes === 0 ? "Accept as empty" : `Accept ${boxes ? count(boxes, "box", "boxes") : "the boxes"}`;
    const note = isDone
      ? `Checked${isKeptOut ? ", and kept out of training" : ""}.`
      : "Accept when every object has a box.";
    return [
      element("button.primary.wide", { disabled: !isReady, onclick: () => editor.accept() }, label),
      unknown > 0 &&
        element("p.note.caution", `${count(unknown, "unknown object")}: click one to name it, or it is background.`),
      withoutBox.length
        ? element("p.note.caution", `It is tagged ${some(withoutBox)}. Accepting with no such box removes that tag.`)
        : element("p.note", note, element("br"), `${count(checked, "photo")} checked so far.`),
    ];
  }

  classes() {
    const { editor } = this;
    const box = editor.shownBoxes()[editor.selected];
    return {
      classes: live.state.classes.map(({ id, name }) => ({ id, name })),
      chosen: box?.class_id ?? editor.classId,
      isOfBox: Boolean(box),
    };
  }

  classButtons({ classes, chosen, isOfBox }) {
    const button = ({ id, name }, index) =>
      element(
        "button.chip",
        { ariaPressed: String(id === chosen), title: name, onclick: () => this.editor.chooseClass(id) },
        swatch(id),
        element("span.name", name),
        index < NUMBERED_CLASSES && element("kbd", String(index + 1)),
      );
    return [
      element("h2.heading", isOfBox ? "Class of this box" : "Class of new boxes"),
      element("div.chips", classes.map(button)),
    ];
  }

  boxes() {
    const names = new Map(live.state.classes.map(({ id, name }) => [id, name]));
    return (this.editor.photo?.boxes ?? []).map(({ class_id, score }, index) => ({
      classId: class_id,
      name: names.get(class_id),
      score,
      isSelected: index === this.editor.selected,
    }));
  }

  boxRows(boxes) {
    const { editor } = this;
    const row = ({ classId, name, score, isSelected }, index) =>
      element(
        "div.box-row",
        element(
          "button.class-row",
          { ariaPressed: String(isSelected), onclick: () => editor.select(index) },
          swatch(classId),
          element("span.name", name),
          element("span.tally", score === null ? "yours" : `${Math.round(100 * score)}%`),
        ),
        score !== null && iconButton("✓", "Accept this box", () => editor.place(index, editor.photo.boxes[index])),
        iconButton("✕", "Delete this box", () => editor.remove(index)),
      );
    return [
      element("h2.heading", "Boxes"),
      boxes.map(row),
      element("p.note", "Click a missed object for a suggestion, or drag to draw its box."),
    ];
  }
}

function iconButton(symbol, label, onclick, disabled = false) {
  return element("button.icon", { title: label, ariaLabel: label, disabled, onclick }, symbol);
}
