// The frame of the page: which step is shown, and the state of saving and of the work in the background.

import { CorrectStep } from "./correct.js";
import { count, element, fill, number, toast, whenChanged } from "./dom.js";
import { FinishStep } from "./finish.js";
import { LearnStep } from "./learn.js";
import { changes, keepRefreshing, live, refresh, request } from "./server.js";
import { TagStep } from "./tag.js";

// A step has a `root`, is told of `enter()` and of each `update(state)`, and may take `onKey(key, event)`.
const STEPS = { "#tag": TagStep, "#correct": CorrectStep, "#learn": LearnStep, "#finish": FinishStep };
const steps = {};
let step;

const main = document.querySelector("main");
const byId = (id) => document.getElementById(id);

function showStep() {
  const hash = Object.hasOwn(STEPS, location.hash) ? location.hash : "#tag";
  step = steps[hash] ??= new STEPS[hash]();
  fill(main, step.root);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === hash ? "page" : null;
    link.blur(); // or Enter would follow it again
  }
  step.enter?.();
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

function showSaving() {
  const { unsaved, saveError, stateError } = live;
  const [kind, text] = saveError ? ["failed", "Not saved"] : unsaved ? ["saving", "Saving…"] : ["saved", "Saved"];
  byId("saved").className = kind;
  showSaved(text);

  const trouble = saveError ? `${count(unsaved, "edit")} not saved yet. ${saveError}` : stateError;
  byId("trouble").hidden = !trouble;
  showTrouble(trouble);
  main.inert = Boolean(trouble); // so that no more work piles up unsaved
}

function showState(state) {
  document.title = `${state.title} · oicr review`;
  byId("title").textContent = state.title;
  showActivity(activityOf(state));

  const banner = byId("detector-trouble");
  banner.hidden = !state.guesser.error;
  banner.firstElementChild.textContent = `There are no new guesses: ${state.guesser.error}`;

  if (step) {
    step.update(state);
  } else {
    showStep();
  }
}

function onKey(event) {
  const isTyping = event.target.matches("input[type=text], select");
  const isPressing = ["Enter", " "].includes(event.key) && event.target.matches("button, a, input, summary");
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const isBrowsers = (event.ctrlKey || event.metaKey) && key !== "z";
  if (isTyping || isPressing || isBrowsers || main.inert || document.querySelector("dialog")) {
    return;
  }
  if (step?.onKey?.(key, event)) {
    event.preventDefault();
  }
}

changes.addEventListener("change", () => {
  showSaving();
  if (live.state) {
    showState(live.state);
  }
});
byId("detector-trouble").lastElementChild.onclick = () => request("POST", "guesser").then(refresh);

addEventListener("hashchange", () => live.state && showStep());
addEventListener("keydown", onKey);
addEventListener("click", (event) => {
  const isByPointer = event.detail > 0;
  if (isByPointer) {
    event.target.closest("main button")?.blur(); // Enter and Space stay the step's own keys
  }
});
addEventListener("beforeunload", (event) => live.unsaved && event.preventDefault());
addEventListener("unhandledrejection", (event) => {
  toast(event.reason.message);
  if ("status" in event.reason) {
    event.preventDefault(); // the server's refusal, which is no fault of the page
  }
});

keepRefreshing();
