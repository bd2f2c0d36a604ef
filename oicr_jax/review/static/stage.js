// One photo on the screen, with its boxes: fitting, zooming and panning.

import { colourOf, element, emptyState, fill, loadingState } from "./dom.js";
import { area, clamp } from "./geometry.js";
import { pictureOf, request } from "./server.js";

const MARGIN = 20; // in pixels, around a photo that is fitted
const MOST_ZOOM = 24;
const HANDLES = ["nw", "n", "ne", "e", "se", "s", "sw", "w"];

export class Stage {
  photoId = null;
  image = null; // null until it can be seen
  zoom = 1; // 1 fits the photo
  centre = { x: 0.5, y: 0.5 };
  prefetched = new Map();

  constructor() {
    this.boxes = element("div.boxes");
    this.sheet = element("div.sheet");
    this.root = element("div.stage");
    new ResizeObserver(() => this.layOut()).observe(this.root);
  }

  prefetch(photoIds) {
    this.prefetched = new Map(photoIds.map((id) => [id, this.prefetched.get(id) ?? load(id, "screen")]));
  }

  showMessage(node) {
    this.photoId = null;
    this.image = null;
    fill(this.root, node);
  }

  async show(photoId) {
    this.showMessage(loadingState("Loading the photo…"));
    this.photoId = photoId;
    const image = await (this.prefetched.get(photoId) ?? load(photoId, "screen"));
    if (this.photoId !== photoId) {
      return;
    }
    if (!image) {
      const error = await request("GET", `photos/${photoId}/tile.jpg`).catch((refusal) => refusal);
      if (this.photoId === photoId) {
        fill(this.root, emptyState("This photo cannot be shown", error.message ?? "Come back to it in a moment."));
      }
      return;
    }

    this.image = image;
    this.isSharpened = false;
    fill(this.sheet, image, this.boxes);
    fill(this.root, this.sheet);
    this.fit();
  }

  /** Each of `boxes` also has a `caption`, and a `look`: "own", "guess", "offer" or "unknown". */
  drawBoxes(boxes, selected) {
    const largestFirst = boxes.toSorted((a, b) => area(b) - area(a));
    fill(
      this.boxes,
      largestFirst.map((box) => drawn(box, box === boxes[selected])),
    );
  }

  fit() {
    this.zoom = 1;
    this.layOut();
  }

  /** The point `fixed` stays where it is on the screen. */
  zoomBy(factor, fixed = this.centre) {
    const zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    const share = this.zoom / zoom;
    this.centre = { x: fixed.x + (this.centre.x - fixed.x) * share, y: fixed.y + (this.centre.y - fixed.y) * share };
    this.zoom = zoom;
    this.layOut();
    this.sharpen();
  }

  /** By pixels of the screen. */
  panBy(dx, dy) {
    const { width, height } = this.size();
    this.centre = { x: this.centre.x - dx / width, y: this.centre.y - dy / height };
    this.layOut();
  }

  /** Of the whole photo, in pixels of the screen. */
  size() {
    const { naturalWidth, naturalHeight } = this.image;
    const fitted = Math.min(
      (this.root.clientWidth - 2 * MARGIN) / naturalWidth,
      (this.root.clientHeight - 2 * MARGIN) / naturalHeight,
    );
    return { width: naturalWidth * fitted * this.zoom, height: naturalHeight * fitted * this.zoom };
  }

  /** The place in the photo that is under a pointer. */
  pointAt({ clientX, clientY }) {
    const { left, top, width, height } = this.sheet.getBoundingClientRect();
    return { x: (clientX - left) / width, y: (clientY - top) / height };
  }

  layOut() {
    if (!this.image || !this.root.isConnected) {
      return;
    }
    const { width, height } = this.size();
    const { clientWidth, clientHeight } = this.root;
    const inView = (centre, side, room) => {
      const half = Math.min((room / 2 - MARGIN) / side, 0.5);
      return clamp(centre, half, 1 - half);
    };
    this.centre = { x: inView(this.centre.x, width, clientWidth), y: inView(this.centre.y, height, clientHeight) };

    Object.assign(this.sheet.style, {
      width: `${width}px`,
      height: `${height}px`,
      left: `${clientWidth / 2 - this.centre.x * width}px`,
      top: `${clientHeight / 2 - this.centre.y * height}px`,
    });
  }

  /** Fetches more pixels once the zoom needs them. */
  async sharpen() {
    const shown = this.image;
    if (this.isSharpened || this.size().width <= shown.naturalWidth) {
      return;
    }
    this.isSharpened = true;
    const sharper = await load(this.photoId, "zoomed");
    if (sharper && this.image === shown) {
      shown.replaceWith(sharper);
      this.image = sharper;
    }
  }
}

/** Resolves to the image, or to null if it cannot be had. */
function load(photoId, size) {
  const image = element("img", { src: pictureOf(photoId, size), alt: "", draggable: false });
  return new Promise((resolve) => {
    image.onload = () => resolve(image);
    image.onerror = () => resolve(null);
  });
}

function drawn(box, isSelected) {
  const percent = (fraction) => `${100 * fraction}%`;
  const style = {
    left: percent(box.x1),
    top: percent(box.y1),
    width: percent(box.x2 - box.x1),
    height: percent(box.y2 - box.y1),
    "--colour": box.look === "unknown" ? "white" : colourOf(box.class_id),
  };
  const handle = (side) => {
    const node = element("span.handle");
    node.dataset.side = side;
    return node;
  };

  const node = element(`div.box.${box.look}`, { style }, element("span.caption", box.caption));
  node.classList.toggle("at-top", box.y1 < 0.04);
  if (isSelected) {
    node.classList.add("selected");
    node.append(...HANDLES.map(handle));
  }
  return node;
}
