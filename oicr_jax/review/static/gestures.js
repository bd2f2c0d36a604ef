// Turns a mouse, a pen or fingers on the stage into edits, zooming and panning.

import { toast } from "./dom.js";
import { moved, resized, tidied } from "./geometry.js";

const DRAG_PIXELS = 8; // a shorter drag is a click
const THINNEST_PIXELS = 5; // a new box that is thinner on the screen is a slip of the hand
const WHEEL_PIXELS_TO_DOUBLE = 350;

export class Gestures {
  pointers = new Map(); // the last event of each that is down
  drag = null;

  /** `editor` is the Correct step. */
  constructor(stage, editor) {
    this.stage = stage;
    this.editor = editor;

    const listen = (type, handle) => stage.root.addEventListener(type, (event) => stage.image && handle(event));
    listen("pointerdown", (event) => this.press(event));
    listen("pointermove", (event) => this.move(event));
    listen("contextmenu", (event) => event.preventDefault());
    listen("wheel", (event) => {
      event.preventDefault();
      stage.zoomBy(2 ** (-event.deltaY / WHEEL_PIXELS_TO_DOUBLE), stage.pointAt(event));
    });
    stage.root.addEventListener("pointerup", (event) => this.release(event));
    stage.root.addEventListener("pointercancel", (event) => {
      this.pointers.delete(event.pointerId);
      this.abandon();
    });
  }

  get isBusy() {
    return this.pointers.size > 0;
  }

  abandon() {
    this.drag = null;
    this.editor.draw();
  }

  press(event) {
    this.stage.root.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, event);
    const isPanning = event.button !== 0 || this.pointers.size > 1;
    if (isPanning) {
      this.abandon();
      return;
    }

    const point = this.stage.pointAt(event);
    const handle = event.target.dataset.side;
    const isDrawing = event.shiftKey || this.editor.isDrawing;
    const index = handle ? this.editor.selected : isDrawing ? -1 : this.editor.boxToDragAt(point);
    this.drag = { start: event, point, handle, isDrawing, original: this.editor.shownBoxes()[index], box: null };
  }

  move(event) {
    const last = this.pointers.get(event.pointerId);
    if (!last) {
      return;
    }
    this.pointers.set(event.pointerId, event);
    if (!this.drag) {
      this.pan(last, event);
    } else if (this.drag.box || distance(this.drag.start, event) >= DRAG_PIXELS) {
      this.drag.box = this.draggedBox(this.stage.pointAt(event));
      this.editor.preview(this.indexOf(this.drag), this.drag.box);
    }
  }

  release(event) {
    const { drag } = this;
    this.pointers.delete(event.pointerId);
    this.drag = null;
    if (!drag) {
      return;
    }

    if (!drag.box && !drag.handle) {
      this.editor.click(drag.point, drag.isDrawing ? -1 : this.editor.boxAt(drag.point));
    } else if (drag.box && !drag.original && this.isSliver(drag.box)) {
      toast("That box was too thin to be meant. To draw a small one, zoom in.");
    } else if (drag.box) {
      this.editor.place(this.indexOf(drag), drag.box);
    }
    this.editor.draw();
  }

  /** Of the dragged box among those shown, or -1 for a new one. */
  indexOf({ original }) {
    return original ? this.editor.shownBoxes().findIndex(({ id }) => id === original.id) : -1;
  }

  isSliver({ x1, y1, x2, y2 }) {
    const { width, height } = this.stage.size();
    return Math.min((x2 - x1) * width, (y2 - y1) * height) < THINNEST_PIXELS;
  }

  draggedBox({ x, y }) {
    const { point, handle, original } = this.drag;
    if (!original) {
      return tidied({ class_id: this.editor.classId, x1: point.x, y1: point.y, x2: x, y2: y, score: null });
    }
    return handle ? resized(original, handle, x - point.x, y - point.y) : moved(original, x - point.x, y - point.y);
  }

  pan(last, event) {
    const share = 1 / this.pointers.size;
    this.stage.panBy(share * (event.clientX - last.clientX), share * (event.clientY - last.clientY));

    const other = [...this.pointers.values()].find((pointer) => pointer !== event);
    if (other && distance(last, other)) {
      this.stage.zoomBy(distance(event, other) / distance(last, other), this.stage.pointAt(other));
    }
  }
}

function distance(a, b) {
  return Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
}
