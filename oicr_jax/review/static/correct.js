// Correct: one photo at a time, whose boxes a person puts right and accepts.

import { actionFor } from "./correct-keys.js";
import { Panel } from "./correct-panel.js";
import { element, emptyState, errorState, loadingState, remember, some, toast } from "./dom.js";
import { area, centreOf, contains } from "./geometry.js";
import { Gestures } from "./gestures.js";
import { tagOf } from "./history.js";
import { Photos, tagsWithoutBox } from "./photos.js";
import { live, request, saved, sleep } from "./server.js";
import { Stage } from "./stage.js";

const PHOTOS_AHEAD = 2;
const GUESS_MILLISECONDS = 100; // between asking whether the detector has reached the photo
const NOTHING_HERE = {
  open: ["Every photo is checked", "Go on to Learn, or look through the checked photos again."],
  checked: ["No photo is checked yet", "Under “To do”, put a photo's boxes right and accept it."],
};

export class CorrectStep {
  view = "open";
  queue = []; // of photos' ids
  position = 0;
  photo = null;
  selectedId = null; // of a box, whose place in the list may change when another tab's edits are merged in
  offers = []; // the candidates under the last click. The first is shown, and is not saved until it is taken.
  classId = null; // of new boxes
  isDrawing = false; // a drag draws even where it starts inside a box
  ahead = new Map(); // the next photos, as promises
  visits = 0;

  constructor() {
    this.photos = new Photos((photo) => photo === this.photo && !this.gestures.isBusy && this.draw());
    this.stage = new Stage();
    this.gestures = new Gestures(this.stage, this);
    this.panel = new Panel(this);
    this.root = element("div.correct", this.panel.toolbar, this.stage.root, this.panel.root);
  }

  enter(view = this.view, photoId) {
    this.classId ??= live.state.classes[0]?.id ?? null;
    this.open(Object.hasOwn(NOTHING_HERE, view) ? view : "open", Number(photoId) || this.photo?.id, Boolean(photoId));
  }

  update(state) {
    const hadClasses = this.classId !== null;
    if (!state.classes.some(({ id }) => id === this.classId)) {
      this.classId = state.classes[0]?.id ?? null;
    }
    if (!hadClasses && this.classId !== null) {
      this.open(this.view);
    }
    this.panel.show();
  }

  async waitForGuess(photo, visit) {
    while (photo.waiting && visit === this.visits && this.root.isConnected) {
      if (!this.gestures.isBusy) {
        await this.fetch(photo.id);
      }
      if (photo.waiting) {
        await sleep(GUESS_MILLISECONDS);
      }
    }
    if (visit === this.visits && !this.gestures.isBusy) {
      this.draw();
    }
  }

  /** With `insists`, the photo is shown even if it has left this view. */
  async open(view, photoId, insists = false) {
    const visit = this.leave(loadingState("Loading the photo…"));
    this.view = view;
    this.queue = [];
    remember(this.root, "correct", view);
    this.ahead.clear();
    if (!live.state.classes.length) {
      this.leave(emptyState("There is no class yet", "Add one in Tag, and come back."));
      return;
    }

    await saved();
    const queue = await request("GET", `queue/${view}`).catch((error) => error);
    if (visit !== this.visits) {
      return;
    }
    if (queue instanceof Error) {
      this.leave(errorState(queue, () => this.open(view)));
      return;
    }

    if (insists && !queue.includes(photoId)) {
      queue.unshift(photoId);
    }
    if (queue.length) {
      this.queue = queue;
      this.goTo(Math.max(queue.indexOf(photoId), 0));
    } else {
      this.leave(emptyState(...NOTHING_HERE[view]));
    }
  }

  /** Closes the photo, and gives a number by which a slow answer can tell that it is still wanted. */
  leave(message) {
    this.photo = null;
    this.offers = [];
    this.selectedId = null;
    this.gestures.abandon();
    this.stage.showMessage(message);
    return ++this.visits;
  }

  /** `known` is the photo, if it need not be fetched. */
  async goTo(position, known) {
    const id = this.queue[position];
    if (id === undefined) {
      return;
    }
    const visit = this.leave();
    this.position = position;
    remember(this.root, "correct", this.view, id);

    const fetched = known ?? this.ahead.get(id) ?? this.fetch(id);
    const shown = this.stage.show(id);
    const photo = await fetched;
    if (visit !== this.visits) {
      return;
    }
    if (photo instanceof Error) {
      this.ahead.delete(id);
      this.leave(errorState(photo, () => this.goTo(position)));
      return;
    }

    this.photo = photo;
    this.classId = live.state.classes.find((one) => tagOf(photo, one))?.id ?? this.classId;
    this.draw();
    this.waitForGuess(photo, visit);
    await shown;
    this.panel.show();

    const next = this.queue.slice(this.position + 1, this.position + 1 + PHOTOS_AHEAD);
    this.ahead = new Map(next.map((nextId) => [nextId, this.ahead.get(nextId) ?? this.fetch(nextId)]));
    this.stage.prefetch(next);
  }

  /** Resolves to the photo, or to the error. */
  fetch(id) {
    return this.photos.fetch(id).catch((error) => error);
  }

  get isReady() {
    return Boolean(this.photo && this.stage.image);
  }

  get isOffering() {
    return this.offers.length > 0;
  }

  /** Among `shownBoxes`, or -1. */
  get selected() {
    return this.isOffering ? this.photo.boxes.length : this.shownBoxes().findIndex(({ id }) => id === this.selectedId);
  }

  shownBoxes() {
    return this.photo ? [...this.photo.boxes, ...this.offers.slice(0, 1)] : [];
  }

  /** The detector's unknown objects that have no box yet. They are never saved, and accepting the photo dismisses them. */
  unknownBoxes(boxes = this.shownBoxes()) {
    const hasBox = (object) => boxes.some((box) => contains(box, centreOf(object)) && contains(object, centreOf(box)));
    return this.photo && !this.photo.accepted ? this.photo.unknown.filter((object) => !hasBox(object)) : [];
  }

  /** The box that a click means: the one on offer if it is there, or else the smallest, or else -1. */
  boxAt(point) {
    const boxes = this.shownBoxes();
    const hits = boxes.filter((box) => contains(box, point)).sort((a, b) => area(a) - area(b));
    return this.isOffering && hits.includes(boxes.at(-1)) ? boxes.length - 1 : boxes.indexOf(hits[0]);
  }

  /** The box that a drag moves. The selected one comes first, as a smaller one may cover it. */
  boxToDragAt(point) {
    const selected = this.shownBoxes()[this.selected];
    return selected && contains(selected, point) ? this.selected : this.boxAt(point);
  }

  draw(boxes = this.shownBoxes(), selected = this.selected) {
    const names = new Map(live.state.classes.map(({ id, name }) => [id, name]));
    const described = boxes.map((box, index) => {
      const name = names.get(box.class_id) ?? "";
      if (this.isOffering && index === this.photo.boxes.length) {
        return { ...box, look: "offer", caption: `${name}?` };
      }
      const isGuess = box.score !== null;
      const caption = isGuess ? `${name} ${Math.round(100 * box.score)}%` : name;
      return { ...box, look: isGuess ? "guess" : "own", caption };
    });
    const unknown = this.unknownBoxes(boxes).map((box) => ({
      ...box,
      look: "unknown",
      caption: `unknown (${names.get(box.class_id) ?? ""}?)`,
    }));
    this.stage.drawBoxes([...described, ...unknown], selected);
    this.panel.show();
  }

  select(index) {
    if (!this.photo || index !== this.photo.boxes.length) {
      this.offers = [];
    }
    this.selectedId = this.shownBoxes()[index]?.id ?? null;
    this.draw();
  }

  /** Shows `box` in place of the one at `index`, or as a new one, while it is being dragged. */
  preview(index, box) {
    const boxes = this.shownBoxes();
    this.draw(index < 0 ? [...boxes, box] : boxes.with(index, box), index < 0 ? boxes.length : index);
  }

  /** Saves `box` as the person's own, in place of the one at `index`. With -1 or the offer's index, it is added. */
  place(index, box) {
    if (!this.isReady) {
      return;
    }
    const boxes = [...this.photo.boxes];
    const at = index < 0 ? boxes.length : index;
    boxes[at] = { ...box, id: box.id ?? crypto.randomUUID(), score: null };
    this.offers = [];
    if (JSON.stringify(boxes) !== JSON.stringify(this.photo.boxes)) {
      this.photos.setBoxes(this.photo, boxes);
    }
    this.select(at);
  }

  /** Applies `edit` to the selected box, if there is one. */
  editSelected(edit) {
    if (this.selected >= 0) {
      this.place(this.selected, edit(this.shownBoxes()[this.selected]));
    }
  }

  remove(index) {
    if (index >= 0 && index < this.photo.boxes.length) {
      this.photos.setBoxes(this.photo, this.photo.boxes.toSpliced(index, 1));
    }
    this.select(-1);
  }

  chooseClass(classId) {
    this.classId = classId;
    this.editSelected((box) => ({ ...box, class_id: classId }));
    this.draw();
  }

  /** A click on a box selects it. A click anywhere else, or in the selected box, asks for the object there. */
  async click(point, index) {
    if (!this.isReady) {
      return;
    }
    if (index >= 0 && index !== this.selected) {
      this.select(index);
    } else if (index >= 0 && this.isOffering) {
      this.nextOffer();
    } else if (contains({ x1: 0, y1: 0, x2: 1, y2: 1 }, point)) {
      await this.offerAt(point);
    } else {
      this.select(-1);
    }
  }

  async offerAt(point) {
    const { photo } = this;
    const { boxes } = photo;
    const unknown = this.unknownBoxes().filter((box) => contains(box, point));
    const asked = { ...point, boxes: [...boxes, ...unknown] };
    const offers = [...unknown, ...(await request("POST", `photos/${photo.id}/candidates`, asked))];
    if (photo !== this.photo || JSON.stringify(photo.boxes) !== JSON.stringify(boxes) || this.gestures.isBusy) {
      return;
    }

    if (offers.length) {
      this.offer(offers);
    } else if (this.boxAt(point) < 0) {
      const reason = photo.guessing ? "has not reached this photo yet" : "has no box there";
      toast(`The detector ${reason}. Drag to draw one.`);
      this.select(-1);
    }
  }

  offer(boxes) {
    if (boxes.length) {
      this.offers = boxes.map((box) => ({ ...box, id: crypto.randomUUID() }));
      this.select(this.photo.boxes.length);
    }
  }

  nextOffer() {
    this.offers.push(this.offers.shift());
    this.draw();
  }

  /** Says that the boxes shown are all, and right, and goes on. */
  accept() {
    if (!this.isReady) {
      return;
    }
    if (this.photo.waiting) {
      toast("The detector is still looking. Wait for its boxes, or draw your own.");
      return;
    }

    const rejected = tagsWithoutBox(this.photo);
    if (rejected.length) {
      toast(`${this.photo.name} has no box of ${some(rejected)}, so that is now rejected in it. Z undoes.`);
    }
    this.photos.accept(this.photo);
    if (this.position + 1 < this.queue.length) {
      this.goTo(this.position + 1);
    } else {
      this.open(this.view);
    }
  }

  travel(isBack) {
    this.offers = [];
    const step = this.photos.history.travel(isBack);
    const photo = this.photos.known.get(step?.changes[0].photo);
    if (photo === this.photo) {
      this.select(-1);
    } else if (photo) {
      if (!this.queue.includes(photo.id)) {
        this.queue.unshift(photo.id);
      }
      this.goTo(this.queue.indexOf(photo.id), photo);
    }
  }

  onKey(key, event) {
    const action = actionFor(this, key, event);
    if (action && !this.gestures.isBusy) {
      action();
    }
    return Boolean(action);
  }
}
