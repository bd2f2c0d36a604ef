// Turns a mouse, a pen or fingers on the stage into edits, zooming and panning.

import { moved, resized, tidied } from "./geometry.js";

const DRAG_PIXELS = 4; // a shorter drag is a click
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
    const index = handle ? this.editor.selected : isDrawing ? -1 : this.editor.boxAt(point);
    this.drag = { start: event, point, handle, index, box: null };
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
      this.editor.preview(this.drag.index, this.drag.box);
    }
  }

  release(event) {
    const { drag } = this;
    this.pointers.delete(event.pointerId);
    this.drag = null;
    if (drag?.box) {
      this.editor.place(drag.index, drag.box);
    } else if (drag && !drag.handle) {
      this.editor.click(drag.point, drag.index);
    }
  }

  draggedBox({ x, y }) {
    const { point, handle, index } = this.drag;
    if (index < 0) {
      return tidied({ class_id: this.editor.classId, x1: point.x, y1: point.y, x2: x, y2: y, score: null });
    }
    const box = this.editor.shownBoxes()[index];
    return handle ? resized(box, handle, x - point.x, y - point.y) : moved(box, x - point.x, y - point.y);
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
