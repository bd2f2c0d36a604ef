// Tag: a grid of photos for each class, in which a click or a key confirms or rejects.

import { ClassList, editClass } from "./classes.js";
import * as dom from "./dom.js";
import { changeOf, History, tagOf } from "./history.js";
import { live, pictureOf, refresh, request, save, saved } from "./server.js";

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
  ["Z", "undo; Shift redoes"],
  ["[ ]", "class"],
  ["Shift", "with a click, all up to there"],
];

export class TagStep {
  classId = null;
  view = "open";
  photos = []; // see `tag_grid` in queues.py
  indices = new Map(); // in `photos`, by id
  tiles = []; // of the first photos; more are made as the grid scrolls
  cursor = 0;
  lastJudged = -1;
  isTouched = false; // the person has begun on this grid
  sortedAt = null; // the guesser's status when the grid was sorted
  loads = 0;

  constructor() {
    this.classList = new ClassList((id) => this.open(id, "open"));
    this.grid = element("div.grid");
    this.body = element("div.scroller", { onscroll: () => this.growIfNeeded() });
    this.exclusive = element("input", { type: "checkbox", onchange: () => this.saveExclusive() });
    this.sortButton = element("button.primary.floating", { onclick: () => this.load() }, "Sort by the new guesses");
    this.history = new History(
      (id) => this.photos[this.indices.get(id)],
      (photo) => this.paint(this.indices.get(photo.id)),
    );

    const undo = element("div");
    const finished = element("div.finished", { role: "status" });
    this.showUndo = dom.whenChanged(undo, (can) => dom.undoButtons(can, (isBack) => this.travel(isBack)));
    this.showFinished = dom.whenChanged(finished, (shown) => shown && this.finished(shown));

    const heading = element("div.question");
    this.showHeading = dom.whenChanged(heading, (shown) => this.heading(shown));
    const exclusive = element(
      "label.option",
      { title: "Confirming a class then also rejects the others" },
      this.exclusive,
      "One class a photo",
    );
    this.toolbar = element("div.toolbar", heading, element("div.tools", exclusive, undo));
    const section = element("section", this.toolbar, this.body, this.sortButton, finished, dom.keyHints(HINTS));
    this.root = element("div.tag", this.classList.root, section);
  }

  enter(classId = this.classId, view = this.view) {
    if (live.state.classes.some(({ id }) => id === Number(classId))) {
      this.open(Number(classId), Object.hasOwn(VIEWS, view) ? view : "open");
    }
  }

  get chosen() {
    return live.state.classes.find(({ id }) => id === this.classId);
  }

  update(state) {
    const { chosen } = this;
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
    this.showUndo({ canUndo: this.history.done.length > 0, canRedo: this.history.undone.length > 0 });
    if (state.oneClass !== this.savedExclusive) {
      this.exclusive.checked = this.savedExclusive = state.oneClass;
    }

    const needsAnswer = (photo) => isDoubted(photo) || tagOf(photo, chosen) === null;
    const isFinished = this.view === "open" && this.photos.length > 0 && !this.photos.some(needsAnswer);
    const next = state.classes.find((one) => one !== chosen && hasWork(one, state.counts));
    this.showFinished(isFinished && { name: chosen.name, next: next && { id: next.id, name: next.name } });

    this.offerSorting(state);
  }

  /** Photos never move while someone may be aiming at one. */
  offerSorting(state) {
    const isStale = Boolean(this.sortedAt) && hasNewGuesses(state, this.sortedAt);
    const hasScores = this.photos.some((photo) => photo.score !== null);
    const isInUse = this.isTouched || this.body.scrollTop || this.body.matches(":hover");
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
    this.showFinished(false);
    const text = "Add a class for each kind of object, such as “raccoon”. Its name is enough for the first guesses.";
    fill(
      this.body,
      guesser.loading ? dom.loadingState("Loading the detector…") : dom.emptyState("What should be found?", text),
    );
  }

  heading({ name, view }) {
    const rename = () => editClass(this.chosen);
    return [
      element("h1", "Which photos show ", element("b", name), "?"),
      element("button.quiet", { onclick: rename }, "Rename"),
      dom.segments(VIEWS, view, (chosen) => this.open(this.classId, chosen)),
    ];
  }

  finished({ name, next }) {
    return [
      element("span", `✓ This grid is finished: every photo has a tag for “${name}”.`),
      next
        ? element("button", { onclick: () => this.open(next.id, "open") }, `Go on to “${next.name}”`)
        : element("a", { href: "#learn" }, "Go on to Learn"),
    ];
  }

  async saveExclusive() {
    this.exclusive.blur(); // or Space would change it again
    await save("PUT", "one-class", { on: this.exclusive.checked }, ["“One class a photo”"]);
    await refresh();
  }

  open(classId, view) {
    this.classId = classId;
    this.view = view;
    dom.remember(this.root, "tag", classId, view);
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
    this.isTouched = false;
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

    this.photos = photos.map((photo) => ({ ...photo, answers: 0 }));
    this.indices = new Map(photos.map(({ id }, index) => [id, index]));
    this.sortedAt = sortedAt;
    fill(this.grid);
    fill(this.body, photos.length ? this.grid : dom.emptyState(...NOTHING_HERE[this.view]));
    this.grow();
    this.moveTo(0);
    this.update(live.state);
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
    const answer = (present) => (event) => {
      this.judge(event.shiftKey ? this.upTo(index) : [index], present);
      this.mark(index); // without scrolling, which would put something else under the pointer
    };
    const button = (selector, label, symbol, onclick) =>
      element(selector, { title: label, ariaLabel: label, tabIndex: -1, onclick }, symbol);

    const image = element("img", { loading: "lazy", src: pictureOf(photo.id, "tile"), alt: photo.name });
    image.onerror = () => image.replaceWith(element("span.unreadable", "This photo cannot be read"));
    const score = photo.score === null ? "" : `${Math.round(100 * photo.score)}%`;
    return element(
      "figure.tile",
      { title: photo.name },
      element("div.picture", { onclick: answer(true) }, image, element("span.badge"), element("span.others")),
      button("button.enlarge", "Enlarge", "⤢", () => this.enlarge(index)),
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
    const photo = this.photos[index];
    const tile = this.tiles[index];
    if (!tile || !this.chosen) {
      return;
    }
    const tag = tagOf(photo, this.chosen);
    const isOwn = (photo.verdicts[this.classId] ?? null) !== null;
    tile.dataset.tag = tag;
    tile.classList.toggle("own", isOwn && !isDoubted(photo));
    tile.classList.toggle("doubted", isDoubted(photo));

    const doubt = tag ? "Tagged, but doubted" : "Tag may be missing";
    const fromData = tag ? "Tagged" : "Tagged as absent";
    tile.querySelector(".badge").textContent = isDoubted(photo) ? doubt : tag !== null && !isOwn ? fromData : "";

    const others = this.otherTags(photo);
    tile.querySelector(".others").textContent = others.length ? `Shows ${dom.some(others, 3)}` : "";
  }

  otherTags(photo) {
    return live.state.classes.filter((one) => one.id !== this.classId && tagOf(photo, one)).map(({ name }) => name);
  }

  /** The photos with no tag from the last one judged on, and the one at `index`. */
  upTo(index) {
    const first = Math.min(this.lastJudged + 1, index);
    const between = Array.from({ length: index - first }, (_, i) => first + i);
    return [...between.filter((i) => tagOf(this.photos[i], this.chosen) === null), index];
  }

  judge(indices, present) {
    const photos = indices.map((index) => this.photos[index]);
    const isExclusive = present && this.exclusive.checked;
    const rejections = isExclusive ? live.state.classes.map(({ id }) => [id, false]) : [];
    const verdicts = { ...Object.fromEntries(rejections), [this.classId]: present };

    const retagged = isExclusive ? photos.filter((photo) => this.otherTags(photo).length) : [];
    if (retagged.length) {
      const lost = dom.some([...new Set(retagged.flatMap((photo) => this.otherTags(photo)))]);
      const names = dom.some(retagged.map(({ name }) => name));
      dom.toast(`One class a photo: ${lost} is now rejected in ${names}. Z undoes.`);
    }

    photos.forEach((photo) => (photo.answers += 1));
    this.isTouched = true;
    this.lastJudged = indices.at(-1);
    const changes = photos.map((photo) => changeOf(photo, { verdicts }));
    this.history.make(changes, { indices, load: this.loads, classId: this.classId });
  }

  travel(isBack) {
    const step = this.history.travel(isBack);
    if (!step) {
      return;
    }
    const { indices, load, classId } = step.place;
    if (load !== this.loads) {
      this.enter(classId);
      return;
    }

    for (const index of indices) {
      this.photos[index].answers += isBack ? -1 : 1;
      this.paint(index);
    }
    this.lastJudged = isBack ? indices[0] - 1 : indices.at(-1);
    this.moveTo(isBack ? indices[0] : indices.at(-1) + 1);
    this.update(live.state);
  }

  moveTo(index) {
    if (index < 0 || index >= this.photos.length) {
      return;
    }
    if (index >= this.tiles.length) {
      this.grow();
    }
    this.mark(index);
    this.tiles[index].scrollIntoView({ block: "nearest" });
  }

  mark(index) {
    this.tiles[this.cursor].classList.remove("cursor");
    this.tiles[index].classList.add("cursor");
    this.cursor = index;
  }

  /** The next Y or N is about this photo. */
  enlarge(index) {
    const { id, name } = this.photos[index];
    this.isTouched = true;
    this.mark(index);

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

  onKey(key, event) {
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

    const ofClass = { z: () => this.travel(!event.shiftKey), "[": () => turn(-1), "]": () => turn(1) };
    const ofPhoto = {
      y: () => answer(true),
      n: () => answer(false),
      " ": () => this.enlarge(this.cursor),
      ArrowLeft: () => this.moveTo(this.cursor - 1),
      ArrowRight: () => this.moveTo(this.cursor + 1),
      ArrowUp: () => this.moveTo(this.cursor - columns()),
      ArrowDown: () => this.moveTo(this.cursor + columns()),
    };
    const action = (classes.length && ofClass[key]) || (this.photos.length && ofPhoto[key]);
    if (action && !this.classList.isAdding) {
      this.isTouched = true;
      action();
    }
    return Boolean(action);
  }
}

/** `answers` counts those given since the grid was loaded. */
function isDoubted({ doubted, answers }) {
  return doubted && !answers;
}

function hasWork({ confirmed, rejected, doubted }, counts) {
  return doubted > 0 || confirmed + rejected < counts.photos;
}

function hasNewGuesses({ guesser, counts }, earlier) {
  const isSameDetector = guesser.detector === earlier.detector;
  return guesser.left < (isSameDetector ? earlier.left : counts.photos);
}
