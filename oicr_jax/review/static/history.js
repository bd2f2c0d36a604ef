// Changes to photos: showing them at once, saving them, undo and redo. See edits.py for how the server merges them.

import { some, toast } from "./dom.js";
import { live, refuse, save } from "./server.js";

const unanswered = new Map(); // how many changes are on their way, by the photo's id

/**
 * A change is `{ photo, name, before, after }`. Its two sides have some of a photo's `verdicts`, and may have its
 * `boxes` and `accepted`.
 */
export class History {
  done = [];
  undone = [];

  /** `find` gives the photo with an id if it is loaded, and `redraw` is called with one that has changed. */
  constructor(find, redraw) {
    this.find = find;
    this.redraw = redraw;
  }

  /** Saves `changes` as one step. `place` is whatever the caller needs to show that step again. */
  make(changes, place) {
    this.undone = [];
    this.done.push(this.send({ changes, exact: changes, place }));
  }

  /** Undoes or redoes a step, and gives it. */
  travel(isBack) {
    const [from, to] = isBack ? [this.done, this.undone] : [this.undone, this.done];
    const step = from.pop();
    if (step) {
      to.push(this.send(step));
      if (step.changes.some(isAboutRemovedClass)) {
        toast(`${isBack ? "Undone" : "Redone"}, though it was about a class that has been removed.`);
      }
    }
    return step;
  }

  /** Gives the step that undoes this one. Only the server knows exactly what it replaced, so that part is a promise. */
  send({ changes, exact, place }) {
    for (const { photo, after } of changes) {
      unanswered.set(photo, (unanswered.get(photo) ?? 0) + 1);
      this.show(photo, after);
    }

    const body = async () => ({ changes: withAllPhotos(await exact, changes) });
    const names = changes.map(({ name }) => name);
    const reply = save("POST", "edits", body, names).catch((error) => failureOf(changes, error));
    const inverse = {
      changes: changes.map((change) => ({ ...change, before: change.after, after: change.before })),
      exact: reply.then(({ undo }) => undo),
      place,
    };
    reply.then((answer) => this.settle(changes, answer, inverse));
    return inverse;
  }

  settle(changes, { undo, refused, photos }, inverse) {
    if (!undo.length) {
      this.done = this.done.filter((step) => step !== inverse);
      this.undone = this.undone.filter((step) => step !== inverse);
    }

    const reasons = new Map(refused.map(({ photo, reason }) => [photo, reason]));
    const stored = new Map(photos.map((photo) => [photo.id, photo]));
    for (const { photo, before } of changes) {
      unanswered.set(photo, unanswered.get(photo) - 1);
      if (!unanswered.get(photo) && reasons.has(photo)) {
        this.show(photo, before);
      }
      if (!unanswered.get(photo) && stored.has(photo)) {
        this.show(photo, stored.get(photo), {});
      }
    }

    for (const reason of new Set(reasons.values())) {
      const names = changes.filter(({ photo }) => reasons.get(photo) === reason).map(({ name }) => name);
      refuse(`Your change to ${some(names)} was not made. ${reason}`);
    }
  }

  /** The `verdicts` are laid over `others`, which by default are those that the photo has. */
  show(id, { verdicts, boxes, accepted }, others) {
    const photo = this.find(id);
    if (!photo) {
      return;
    }
    photo.verdicts = { ...(others ?? photo.verdicts), ...verdicts };
    if (boxes) {
      photo.boxes = boxes.filter((box) => isClass(box.class_id));
      photo.accepted = accepted;
      photo.waiting = false;
    }
    this.redraw(photo);
  }
}

/** Whether a photo shows a class, by the person's answer or else by --data. It is null if neither says. */
export function tagOf({ verdicts, listed }, { id, inData }) {
  return verdicts[id] ?? (listed && inData ? listed.includes(id) : null);
}

/** The change that gives `photo` these `verdicts`, and what else `after` has. */
export function changeOf(photo, after) {
  const verdicts = Object.keys(after.verdicts ?? {}).map((classId) => [classId, photo.verdicts[classId] ?? null]);
  const boxes = after.boxes && { boxes: photo.boxes, accepted: photo.accepted };
  return { photo: photo.id, name: photo.name, before: { verdicts: Object.fromEntries(verdicts), ...boxes }, after };
}

/** A photo whose change was refused has nothing to undo. An empty change still brings its present state. */
function withAllPhotos(exact, changes) {
  const byPhoto = new Map(exact.map((change) => [change.photo, change]));
  return changes.map(({ photo }) => byPhoto.get(photo) ?? { photo, before: {}, after: {} });
}

function failureOf(changes, error) {
  return { undo: [], refused: changes.map(({ photo }) => ({ photo, reason: error.message })), photos: [] };
}

function isClass(classId) {
  return live.state.classes.some(({ id }) => id === Number(classId));
}

function isAboutRemovedClass({ before, after }) {
  const [old, now] = [before.boxes ?? [], after.boxes ?? []];
  const changedBoxes = [...old.filter((box) => !now.includes(box)), ...now.filter((box) => !old.includes(box))];
  return ![...Object.keys(after.verdicts ?? {}), ...changedBoxes.map((box) => box.class_id)].every(isClass);
}
