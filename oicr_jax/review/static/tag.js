// Tag: a grid of photos for each class, in which a click or a key confirms or rejects.

import { ClassList, editClass } from "./classes.js";
import * as dom from "./dom.js";
import { live, pictureOf, request, save, saved } from "./server.js";

const { element, fill } = dom;
const TILES_AT_ONCE = 48;
const VIEWS = { open: "To do", confirmed: "Confirmed", rejected: "Rejected" };
const NOTHING_HERE = {
  open: ["Nothing left to tag", "You have judged every photo for this class. Choose another class, or go on to Learn."],
  confirmed: ["No photo is confirmed yet", "Under “To do”, click the photos that show this class."],
  rejected: ["No photo is rejected yet", "The detector also learns from photos that do not show the class."],
};
const HINTS = [
  ["Y", "yes"],
  ["N", "no"],
  ["← → ↑ ↓", "move"],
  ["Space", "enlarge"],
  ["Z", "undo"],
  ["[ ]", "class"],
  ["Shift", "with a click, all up to there"],
];

export class TagStep {
  classId = null;
  view = "open";
  photos = []; // see `tag_grid` in queues.py
  tiles = []; // of the first photos; more are made as the grid scrolls
  cursor = 0;
  lastJudged = -1;
  history = [];
  sortedAt = null; // the guesser's status when the grid was sorted
  loads = 0;

  constructor() {
    this.classList = new ClassList((id) => this.open(id, "open"));
    this.grid = element("div.grid");
    this.body = element("div.scroller", { onscroll: () => this.growIfNeeded() });
    this.exclusive = element("input", { type: "checkbox" });
    this.sortButton = element("button.primary.floating", { onclick: () => this.load() }, "Sort by the new guesses");
    this.undoButton = element("button", { onclick: () => this.undo() }, "Undo");

    const heading = element("div.question");
    this.showHeading = dom.whenChanged(heading, (shown) => this.heading(shown));
    const exclusive = element(
      "label.option",
      { title: "Confirming a class then also rejects the others" },
      this.exclusive,
      "One class a photo",
    );
    this.toolbar = element("div.toolbar", heading, element("div.tools", exclusive, this.undoButton));
    const section = element("section", this.toolbar, this.body, this.sortButton, dom.keyHints(HINTS));
    this.root = element("div.tag", this.classList.root, section);
  }

  enter() {
    if (this.classId !== null) {
      this.load();
    }
  }

  update(state) {
    const chosen = state.classes.find(({ id }) => id === this.classId);
    if (!chosen && state.classes.length) {
      this.open(state.classes[0].id, "open");
      return;
    }

    this.classList.show({ classes: state.classes, chosen: this.classId });
    this.toolbar.hidden = !chosen;
    if (!chosen) {
      this.showNoClass(state);
      return;
    }

    this.showHeading({ name: chosen.name, view: this.view });
    this.undoButton.disabled = !this.history.length;

    // Photos never move while someone may be aiming at one.
    const isStale = Boolean(this.sortedAt) && hasNewGuesses(state, this.sortedAt);
    const hasScores = this.photos.some((photo) => photo.score !== null);
    const isInUse = this.lastJudged >= 0 || this.cursor || this.body.scrollTop || this.body.matches(":hover");
    const isWorthIt = !state.guesser.left || (!hasScores && state.counts.photos - state.guesser.left >= TILES_AT_ONCE);
    this.sortButton.hidden = !isStale;
    if (isStale && isWorthIt && !isInUse) {
      this.load();
    }
  }

  showNoClass({ guesser }) {
    this.classId = null;
    this.photos = [];
    this.sortButton.hidden = true;
    const text = "Add a class for each kind of object, such as “raccoon”. Its name is enough for the first guesses.";
    fill(
      this.body,
      guesser.loading ? dom.loadingState("Loading the detector…") : dom.emptyState("What should be found?", text),
    );
  }

  heading({ name, view }) {
    const rename = () => editClass(live.state.classes.find(({ id }) => id === this.classId));
    return [
      element("h1", "Which photos show ", element("b", name), "?"),
      element("button.quiet", { onclick: rename }, "Rename"),
      dom.segments(VIEWS, view, (chosen) => this.open(this.classId, chosen)),
    ];
  }

  open(classId, view) {
    this.classId = classId;
    this.view = view;
    this.load();
    this.update(live.state);
  }

  async load() {
    const own = ++this.loads;
    this.sortedAt = null;
    this.photos = [];
    this.tiles = [];
    this.cursor = 0;
    this.lastJudged = -1;
    fill(this.body, dom.loadingState("Sorting the photos…"));

    await saved();
    const sortedAt = live.state.guesser;
    const photos = await request("GET", `classes/${this.classId}/${this.view}`).catch((error) => error);
    if (own !== this.loads) {
      return;
    }
    if (photos instanceof Error) {
      fill(
        this.body,
        dom.errorState(photos, () => this.load()),
      );
      return;
    }

    this.photos = photos;
    this.sortedAt = sortedAt;
    fill(this.grid);
    fill(this.body, photos.length ? this.grid : dom.emptyState(...NOTHING_HERE[this.view]));
    this.grow();
    this.moveTo(0);
  }

  growIfNeeded() {
    const { scrollHeight, scrollTop, clientHeight } = this.body;
    if (scrollHeight - scrollTop < 2 * clientHeight) {
      this.grow();
    }
  }

  grow() {
    const first = this.tiles.length;
    const tiles = this.photos.slice(first, first + TILES_AT_ONCE).map((photo, i) => this.tile(photo, first + i));
    this.tiles.push(...tiles);
    this.grid.append(...tiles);
    tiles.forEach((_, i) => this.paint(first + i));
    if (tiles.length && this.root.isConnected) {
      this.growIfNeeded();
    }
  }

  tile(photo, index) {
    const answer = (present) => (event) => this.judge(event.shiftKey ? this.upTo(index) : [index], present);
    const button = (selector, label, symbol, onclick) =>
      element(selector, { title: label, ariaLabel: label, tabIndex: -1, onclick }, symbol);

    const image = element("img", { loading: "lazy", src: pictureOf(photo.id, "tile"), alt: photo.name });
    image.onerror = () => image.replaceWith(element("span.unreadable", "This photo cannot be read"));
    const score = photo.score === null ? "" : `${Math.round(100 * photo.score)}%`;
    return element(
      "figure.tile",
      { title: photo.name },
      element("div.picture", { onclick: answer(true) }, image, element("span.badge")),
      button("button.enlarge", "Enlarge", "⤢", () => this.enlarge(photo)),
      element(
        "figcaption",
        element("span.score", { title: "The detector's guess" }, score),
        element("span.name", photo.name),
        button("button.no", "Reject", "✕", answer(false)),
        button("button.yes", "Confirm", "✓", answer(true)),
      ),
    );
  }

  paint(index) {
    const { tag, own, doubted } = this.photos[index];
    const tile = this.tiles[index];
    tile.dataset.tag = tag;
    tile.classList.toggle("own", own && !doubted);
    tile.classList.toggle("doubted", doubted);

    const doubt = tag ? "Tagged, but doubted" : "Tag may be missing";
    tile.querySelector(".badge").textContent = doubted ? doubt : tag && !own ? "Tagged" : "";
  }

  /** The photos with no tag from the last one judged on, and the one at `index`. */
  upTo(index) {
    const first = Math.min(this.lastJudged + 1, index);
    const between = Array.from({ length: index - first }, (_, i) => first + i);
    return [...between.filter((i) => this.photos[i].tag === null), index];
  }

  judge(indices, present) {
    const others = present && this.exclusive.checked ? live.state.classes.filter(({ id }) => id !== this.classId) : [];
    const verdicts = indices.flatMap((index) => {
      const photoId = this.photos[index].id;
      return [[photoId, this.classId, present], ...others.map(({ id }) => [photoId, id, false])];
    });

    const before = indices.map((index) => [index, this.photos[index]]);
    for (const [index, photo] of before) {
      this.photos[index] = { ...photo, tag: present, own: true, doubted: false };
      this.paint(index);
    }
    this.lastJudged = indices.at(-1);
    this.moveTo(this.lastJudged);

    const replaced = save(() => request("POST", "tags", { verdicts }));
    replaced.catch((error) => {
      dom.toast(`Not saved. ${error.message}`);
      this.load();
    });
    this.history.push({ replaced, before, load: this.loads, classId: this.classId });
    this.undoButton.disabled = false;
  }

  undo() {
    if (!this.history.length) {
      return;
    }
    const { replaced, before, load, classId } = this.history.pop();
    save(async () => request("POST", "tags", { verdicts: await replaced }));
    if (load !== this.loads) {
      this.open(classId, this.view);
      return;
    }

    for (const [index, photo] of before) {
      this.photos[index] = photo;
      this.paint(index);
    }
    this.lastJudged = before[0][0] - 1;
    this.moveTo(before[0][0]);
  }

  moveTo(index) {
    if (index < 0 || index >= this.photos.length) {
      return;
    }
    if (index >= this.tiles.length) {
      this.grow();
    }
    this.tiles[this.cursor].classList.remove("cursor");
    this.tiles[index].classList.add("cursor");
    this.tiles[index].scrollIntoView({ block: "nearest" });
    this.cursor = index;
  }

  enlarge({ id, name }) {
    const image = element("img", { src: pictureOf(id, "screen"), alt: name });
    const dialog = dom.showDialog("dialog.enlarged", image, element("p", name));
    dialog.onclick = () => dialog.close();
    dialog.onkeydown = (event) => {
      if (event.key === " ") {
        event.preventDefault();
        event.stopPropagation();
        dialog.close();
      }
    };
  }

  onKey(key) {
    const { classes } = live.state;
    const turn = (by) => {
      const index = classes.findIndex(({ id }) => id === this.classId);
      this.open(classes.at((index + by) % classes.length).id, "open");
    };
    const answer = (present) => {
      this.judge([this.cursor], present);
      this.moveTo(this.cursor + 1);
    };
    const columns = () => getComputedStyle(this.grid).gridTemplateColumns.split(" ").length;

    const ofClass = { z: () => this.undo(), "[": () => turn(-1), "]": () => turn(1) };
    const ofPhoto = {
      y: () => answer(true),
      n: () => answer(false),
      " ": () => this.enlarge(this.photos[this.cursor]),
      ArrowLeft: () => this.moveTo(this.cursor - 1),
      ArrowRight: () => this.moveTo(this.cursor + 1),
      ArrowUp: () => this.moveTo(this.cursor - columns()),
      ArrowDown: () => this.moveTo(this.cursor + columns()),
    };
    const action = (classes.length && ofClass[key]) || (this.photos.length && ofPhoto[key]);
    if (action) {
      action();
    }
    return Boolean(action);
  }
}

function hasNewGuesses({ guesser, counts }, earlier) {
  const isSameDetector = guesser.detector === earlier.detector;
  return guesser.left < (isSameDetector ? earlier.left : counts.photos);
}
