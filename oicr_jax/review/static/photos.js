// The photos that Correct has open, and the changes that it can make to one.

import { changeOf, History, tagOf } from "./history.js";
import { live, request, saved } from "./server.js";

export class Photos {
  known = new Map(); // by id; see `photo_fields` in editing.py

  /** `redraw` is called with a photo that has changed. */
  constructor(redraw) {
    this.history = new History(
      (id) => this.known.get(id),
      (photo) => {
        photo.edits += 1;
        redraw(photo);
      },
    );
  }

  /** The photo as the server has it now, in the same object as before. */
  async fetch(id) {
    await saved();
    const editsBefore = this.known.get(id)?.edits ?? 0;
    const fresh = await request("GET", `photos/${id}`);

    const photo = this.known.get(id) ?? { edits: 0 };
    this.known.set(id, photo);
    return photo.edits === editsBefore ? Object.assign(photo, fresh) : photo;
  }

  /** The boxes then wait to be accepted, also where the photo was checked. */
  setBoxes(photo, boxes) {
    this.history.make([changeOf(photo, { boxes, accepted: false })]);
  }

  /** Says that the boxes are all, and right. The photo's tags follow them. */
  accept(photo) {
    const boxes = photo.boxes.map((box) => ({ ...box, score: null }));
    const verdicts = Object.fromEntries(live.state.classes.map(({ id }) => [id, hasBox(photo, id)]));
    this.history.make([changeOf(photo, { verdicts, boxes, accepted: true })]);
  }
}

export function isChecked(photo) {
  return photo.accepted && live.state.classes.every((one) => tagOf(photo, one) === hasBox(photo, one.id));
}

/** The names of the classes that are confirmed in a photo and have no box, so that accepting it would reject them. */
export function tagsWithoutBox(photo) {
  return live.state.classes.filter((one) => tagOf(photo, one) && !hasBox(photo, one.id)).map(({ name }) => name);
}

function hasBox(photo, classId) {
  return photo.boxes.some((box) => box.class_id === classId);
}
