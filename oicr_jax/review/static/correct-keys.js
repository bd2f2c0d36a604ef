// The keys of Correct.

import { centreOf, moved, resized, tidied } from "./geometry.js";
import { live } from "./server.js";

export const ZOOM_STEP = 1.5;
const NUDGE_PIXELS = { usual: 8, fine: 1 };
const PAN_PIXELS = 80;
const NEW_BOX_SHARE = 0.25; // of the view's side
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export const HINTS = [
  ["Enter", "accept the photo"],
  [", .", "previous, next photo"],
  ["[ ]", "select a box"],
  ["A", "accept the box"],
  ["Del", "delete it"],
  ["1–9 C", "choose its class"],
  ["← ↑ → ↓", "move it; Shift resizes"],
  ["N", "new box"],
  ["F", "find the object in the middle"],
  ["U", "name an unknown object"],
  ["+ − 0", "zoom; right-drag pans"],
  ["Z", "undo; Shift redoes"],
];

/** What `key` does in the Correct step `editor` just now, if anything. */
export function actionFor(editor, key, event) {
  const always = {
    z: () => editor.travel(!event.shiftKey),
    ",": () => editor.goTo(editor.position - 1),
    ".": () => editor.goTo(editor.position + 1),
  };
  if (key in always || !editor.isReady) {
    return always[key];
  }

  const { classes } = live.state;
  if (key in ARROWS) {
    return () => arrow(editor, ARROWS[key], event);
  }
  if (/^[1-9]$/.test(key) && classes[key - 1]) {
    return () => editor.chooseClass(classes[key - 1].id);
  }

  const { stage } = editor;
  const acceptBox = () => editor.editSelected((box) => box);
  return {
    Enter: () => event.repeat || (editor.isOffering ? acceptBox() : editor.accept()),
    a: acceptBox,
    Delete: () => editor.remove(editor.selected),
    Backspace: () => editor.remove(editor.selected),
    Escape: () => editor.select(-1),
    "[": () => selectNext(editor, -1),
    "]": () => selectNext(editor, 1),
    c: () => editor.chooseClass(classAfter(editor, classes)),
    n: () => editor.place(-1, boxInView(editor)),
    f: () => (editor.isOffering ? editor.nextOffer() : editor.offerAt(focusOf(editor))),
    u: () => editor.offer(editor.unknownBoxes()),
    "+": () => stage.zoomBy(ZOOM_STEP, focusOf(editor)),
    "=": () => stage.zoomBy(ZOOM_STEP, focusOf(editor)),
    "-": () => stage.zoomBy(1 / ZOOM_STEP),
    0: () => stage.fit(),
  }[key];
}

/** Moves or resizes the selected box. With none, it pans a zoomed photo, or else turns to another. */
function arrow(editor, [right, down], { shiftKey, altKey }) {
  const { stage } = editor;
  if (editor.selected >= 0) {
    const pixels = altKey ? NUDGE_PIXELS.fine : NUDGE_PIXELS.usual;
    const dx = (right * pixels) / stage.size().width;
    const dy = (down * pixels) / stage.size().height;
    editor.editSelected((box) => (shiftKey ? resized(box, "se", dx, dy) : moved(box, dx, dy)));
  } else if (stage.zoom > 1) {
    stage.panBy(-right * PAN_PIXELS, -down * PAN_PIXELS);
  } else if (right) {
    editor.goTo(editor.position + right);
  }
}

function selectNext(editor, by) {
  const { length } = editor.photo.boxes;
  const from = editor.selected < 0 && by < 0 ? 0 : editor.selected;
  editor.select(length ? (from + by + length) % length : -1);
}

function classAfter(editor, classes) {
  const current = editor.shownBoxes()[editor.selected]?.class_id ?? editor.classId;
  return classes[(classes.findIndex(({ id }) => id === current) + 1) % classes.length].id;
}

/** The middle of the selected box, or else of the view. */
function focusOf(editor) {
  const box = editor.shownBoxes()[editor.selected];
  return box ? centreOf(box) : editor.stage.centre;
}

function boxInView({ stage, classId }) {
  const { x, y } = stage.centre;
  const half = NEW_BOX_SHARE / stage.zoom / 2;
  return tidied({ class_id: classId, x1: x - half, y1: y - half, x2: x + half, y2: y + half });
}
