// The photos that Correct has open: their boxes, saving them, and undo.

import { ask, toast } from "./dom.js";
import { live, request, save, saved } from "./server.js";

const CONFLICT = 409;

export class Photos {
  known = new Map(); // by id; see `_photo` in routes.py
  undone = [];
  done = [];

  /** `onReplaced` is called when a photo's boxes have changed other than through `change` or `travel`. */
  constructor(onReplaced) {
    this.onReplaced = onReplaced;
  }

  /** The photo as the server has it now, in the same object as before. */
  async fetch(id) {
    const editsBefore = this.known.get(id)?.edits ?? 0;
    await saved();
    const fresh = await request("GET", `photos/${id}`);

    const photo = this.known.get(id) ?? { edits: 0, revision: fresh.revision };
    this.known.set(id, photo);
    if (photo.edits === editsBefore) {
      this.replace(photo, fresh);
    }
    return photo;
  }

  /** Saves `values`, which are new `boxes`, `checked` or both, as one step to undo. */
  change(photo, values) {
    this.done.push(stepOf(photo));
    this.undone = [];
    this.apply(photo, values);
  }

  /** Undoes or redoes a step, and gives its photo. */
  travel(isBack) {
    const [from, to] = isBack ? [this.done, this.undone] : [this.undone, this.done];
    if (!from.length) {
      return null;
    }
    const { photo, boxes, checked } = from.pop();
    const isReopened = photo.checked && !checked;
    to.push(stepOf(photo));
    this.apply(photo, { boxes, checked });

    if (isReopened && photo.verdictsBeforeCheck) {
      const verdicts = photo.verdictsBeforeCheck;
      save(() => request("POST", "tags", { verdicts }));
      photo.tags = photo.tagsBeforeCheck;
    }
    return photo;
  }

  apply(photo, values) {
    if (values.checked && !photo.checked) {
      photo.tagsBeforeCheck = photo.tags;
      photo.verdictsBeforeCheck = photo.tags.map(({ class_id, tag, own }) => [photo.id, class_id, own ? tag : null]);
      photo.tags = live.state.classes.map(({ id }) => ({ class_id: id, tag: null, own: true }));
    }
    Object.assign(photo, values);
    photo.edits += 1;

    save(() => this.send(photo)).catch(async (error) => {
      toast(`Not saved. ${error.message}`);
      await this.fetch(photo.id);
      this.onReplaced();
    });
  }

  async send(photo) {
    const { id, boxes, checked, revision, tags } = photo;
    const body = { boxes, accepted: checked, revision, classes: tags.map((tag) => tag.class_id) };
    try {
      photo.revision = (await request("PUT", `photos/${id}`, body)).revision;
    } catch (error) {
      if (error.status !== CONFLICT) {
        throw error;
      }
      await this.reconcile(photo);
    }
  }

  async reconcile(photo) {
    const theirs = await request("GET", `photos/${photo.id}`);
    const choice = await ask(
      "This photo was changed in another tab",
      `The boxes of ${photo.name} were saved there after you opened it here.`,
      { both: "Keep the boxes of both", mine: "Keep mine", theirs: "Keep the other tab's" },
    );

    const { boxes, checked } = photo;
    this.replace(photo, theirs);
    if (choice !== "theirs") {
      const onlyTheirs = theirs.boxes.filter((other) => !boxes.some((box) => isSame(box, other)));
      this.done.push(stepOf(photo));
      Object.assign(
        photo,
        choice === "mine" ? { boxes, checked } : { boxes: [...boxes, ...onlyTheirs], checked: false },
      );
      await this.send(photo);
    }
    this.onReplaced();
  }

  /** Steps that were made from another revision could undo another tab's work. */
  replace(photo, fresh) {
    if (photo.revision !== fresh.revision) {
      this.done = this.done.filter((step) => step.photo !== photo);
      this.undone = this.undone.filter((step) => step.photo !== photo);
    }
    Object.assign(photo, fresh);
  }
}

function stepOf(photo) {
  return { photo, boxes: photo.boxes, checked: photo.checked };
}

function isSame(a, b) {
  return ["class_id", "x1", "y1", "x2", "y2"].every((key) => a[key] === b[key]);
}
