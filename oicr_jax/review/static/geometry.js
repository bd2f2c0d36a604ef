// Boxes and points, in fractions of the photo's sides.

const SMALLEST_SIDE = 0.002;

export function clamp(value, lowest = 0, highest = 1) {
  return Math.min(Math.max(value, lowest), highest);
}

export function area({ x1, y1, x2, y2 }) {
  return (x2 - x1) * (y2 - y1);
}

export function contains({ x1, y1, x2, y2 }, { x, y }) {
  return x1 <= x && x <= x2 && y1 <= y && y <= y2;
}

export function centreOf({ x1, y1, x2, y2 }) {
  return { x: (x1 + x2) / 2, y: (y1 + y2) / 2 };
}

/** The same size, and still inside the photo. */
export function moved(box, dx, dy) {
  const x = clamp(dx, -box.x1, 1 - box.x2);
  const y = clamp(dy, -box.y1, 1 - box.y2);
  return tidied({ ...box, x1: box.x1 + x, y1: box.y1 + y, x2: box.x2 + x, y2: box.y2 + y });
}

/** Moves the sides that `handle` names, as in "nw" or "e". A side may be pulled past the opposite one. */
export function resized(box, handle, dx, dy) {
  return tidied({
    ...box,
    x1: box.x1 + (handle.includes("w") ? dx : 0),
    y1: box.y1 + (handle.includes("n") ? dy : 0),
    x2: box.x2 + (handle.includes("e") ? dx : 0),
    y2: box.y2 + (handle.includes("s") ? dy : 0),
  });
}

/** With its corners in order, inside the photo, and with an area. */
export function tidied(box) {
  const [x1, x2] = span(box.x1, box.x2);
  const [y1, y2] = span(box.y1, box.y2);
  return { ...box, x1, y1, x2, y2 };
}

function span(a, b) {
  const start = clamp(Math.min(a, b), 0, 1 - SMALLEST_SIDE);
  return [start, clamp(Math.max(a, b), start + SMALLEST_SIDE, 1)];
}
