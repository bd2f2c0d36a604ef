// The frame of the page: which step is shown, and the state of saving and of the work in the background.

import { CorrectStep } from "./correct.js";
import { capitalised, count, element, fill, number, some, toast, whenChanged } from "./dom.js";
import { FinishStep } from "./finish.js";
import { LearnStep } from "./learn.js";
import { changes, dismissRefusals, keepRefreshing, live, refresh, request } from "./server.js";
import { TagStep } from "./tag.js";

// A step has a `root`, is told of each `update(state)`, and may take `onKey(key, event)`. Its `enter` gets what it
// has asked to `remember`, if the page has been loaded again.
const STEPS = { "#tag": TagStep, "#correct": CorrectStep, "#learn": LearnStep, "#finish": FinishStep };
const PRESSABLE = "button, a, input, summary, .holds-focus";
const NAMES_SHOWN = 50;
const steps = {};
let step;

const main = document.querySelector("main");
const byId = (id) => document.getElementById(id);

function showStep() {
  const [name, ...remembered] = location.hash.split("/");
  const hash = Object.hasOwn(STEPS, name) ? name : "#tag";
  step = steps[hash] ??= new STEPS[hash]();
  fill(main, step.root);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === hash ? "page" : null;
    link.blur(); // or Enter would follow it again
  }
  step.enter?.(...remembered);
  step.update(live.state);
}

function activityOf({ job, guesser, counts }) {
  if (job?.state === "running") {
    return job.kind === "learn" ? "Learning…" : "Exporting…";
  }
  if (guesser.error || !guesser.left) {
    return "";
  }
  const done = counts.photos - guesser.left;
  return guesser.loading ? "Loading the detector…" : `Guessed ${number(done)} of ${number(counts.photos)}`;
}

const showActivity = whenChanged(byId("activity"), (text) => text && [element("span.spinner"), text]);
const showSaved = whenChanged(byId("saved"), (text) => text);
const showTrouble = whenChanged(byId("trouble"), (text) => text);
const showRefusals = whenChanged(byId("refusals").firstElementChild, (texts) => texts.map((t) => element("p", t)));
const showDetectorTrouble = whenChanged(byId("detector-trouble"), detectorTrouble);

function savingStatus({ unsaved, saveError, refusals }) {
  if (saveError) {
    return ["failed", "Not saved"];
  }
  if (unsaved.length) {
    return ["saving", "Saving…"];
  }
  return refusals.length ? ["failed", "Not all saved"] : ["saved", "Saved"];
}

function showSaving() {
  const { unsaved, saveError, stateError, refusals } = live;
  const [kind, text] = savingStatus(live);
  byId("saved").className = kind;
  showSaved(text);

  byId("refusals").hidden = !refusals.length;
  showRefusals(refusals);

  const names = some([...new Set(unsaved.flat())], NAMES_SHOWN);
  const trouble = saveError ? `${count(unsaved.length, "edit")} not saved yet, to ${names}. ${saveError}` : stateError;
  byId("trouble").hidden = !trouble;
  showTrouble(trouble);
  main.inert = Boolean(trouble); // so that no more work piles up unsaved
}

function detectorTrouble({ error, title, knows, unknown }) {
  const choose = element("a", { href: "#learn" }, "Choose another detector");
  if (error) {
    const retry = element("button", { onclick: () => request("POST", "guesser").then(refresh) }, "Try again");
    return [element("span", `There are no new guesses: ${error}`), retry, choose];
  }
  const text = `There are no guesses for ${some(unknown)}: ${title} knows only ${some(knows)}.`;
  return unknown.length > 0 && [element("span", text), choose];
}

function showState(state) {
  document.title = `${state.title} · oicr review`;
  byId("title").textContent = state.title;
  showActivity(activityOf(state));

  const { number: round, title, is_given, class_ids, unknown } = state.rounds.find((one) => one.number === state.inUse);
  byId("in-use").textContent = is_given ? "Given detector" : round ? capitalised(title) : "Names alone";
  byId("in-use").title = `The detector in use: ${title}`;
  showDetectorTrouble({ error: state.guesser.error, title, knows: Object.keys(class_ids ?? {}), unknown });

  if (step) {
    step.update(state);
  } else {
    showStep();
  }
}

function onKey(event) {
  const isTyping = event.target.matches("input[type=text], select");
  const isPressing = ["Enter", " "].includes(event.key) && event.target.matches(PRESSABLE);
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const isBrowsers = (event.ctrlKey || event.metaKey) && key !== "z";
  if (isPressing && event.repeat && !isTyping && !event.target.closest(".repeats")) {
    event.preventDefault();
  }
  if (isTyping || isPressing || isBrowsers || main.inert || document.querySelector("dialog")) {
    return;
  }
  if (step?.onKey?.(key, event)) {
    event.preventDefault();
    leaveFocusToStep();
  }
}

/** Enter and Space are then the step's own keys again. */
function leaveFocusToStep() {
  if (document.activeElement.matches("main button, main .holds-focus")) {
    document.activeElement.blur();
  }
}

/** By the second click of two, something else may be under the pointer. */
function dropRepeatedClick(event) {
  if (event.detail > 1 && event.target.closest("button, .picture, dialog") && !event.target.closest(".repeats")) {
    event.stopPropagation();
    event.preventDefault();
  }
}

changes.addEventListener("change", () => {
  showSaving();
  if (live.state) {
    showState(live.state);
  }
});
byId("refusals").lastElementChild.onclick = dismissRefusals;

addEventListener("hashchange", () => live.state && showStep());
addEventListener("keydown", onKey);
addEventListener("click", dropRepeatedClick, { capture: true });
addEventListener("mousedown", (event) => {
  if (event.target.closest("main button")) {
    event.preventDefault(); // a button that is pressed by a pointer takes no focus
    document.activeElement.blur();
  }
});
addEventListener("beforeunload", (event) => live.unsaved.length && event.preventDefault());
addEventListener("unhandledrejection", (event) => {
  toast(event.reason.message);
  if ("status" in event.reason) {
    event.preventDefault(); // the server's refusal, which is no fault of the page
  }
});

keepRefreshing();
