// Learn: retraining, and what each round changed.

import { command, count, element, figure, number, whenChanged } from "./dom.js";
import { clock, JobControls } from "./job.js";

const PHOTOS_FOR_STEADY_FIGURES = 30;

export class LearnStep {
  constructor() {
    this.job = new JobControls("learn", "Learn");
    const material = element("div");
    const results = element("div.cards");
    this.showMaterial = whenChanged(material, materialOf);
    this.showResults = whenChanged(results, resultsOf);

    const card = element(
      "section.card",
      element("h1", "Learn from your tags and boxes"),
      element("p", "This trains a new detector in the background. You can go on tagging and correcting meanwhile."),
      material,
      this.job.root,
    );
    this.root = element("div.scroller", element("div.cards.column", card, results));
  }

  update({ job, learn, counts, classes, rounds }) {
    this.job.show(job, learn.obstacle, learn.isCurrent ? "Nothing is new since the last round." : "");
    this.showMaterial({ counts, classes });

    const isMeasuring = job?.kind === "learn" && job.state === "running";
    this.showResults({ rounds: rounds.filter((round) => !round.is_given), learn, isMeasuring });
  }
}

function materialOf({ counts, classes }) {
  const lacking = (key) => classes.filter((one) => !one[key]).map((one) => one.name);
  const advice = (names, text) => names.length > 0 && element("div.notice", text, element("b", some(names)), ".");
  return [
    element(
      "div.figures",
      figure(number(counts.taught), "photos to learn from"),
      figure(number(counts.checked - counts.keptOut), "of them with your boxes"),
      figure(number(counts.keptOut), "checked photos kept out"),
      figure(number(counts.photos - counts.tagged), "not looked at, so not used"),
    ),
    counts.tagged > 0 && [
      advice(lacking("confirmed"), "Confirm some photos of these classes: "),
      advice(lacking("rejected"), "Reject some photos too, or the detector cannot tell what sets these apart: "),
    ],
    unfinishedNotice(counts, "Only the tags are used."),
  ];
}

export function unfinishedNotice({ unfinished }, consequence) {
  const text =
    `${count(unfinished, "photo has", "photos have")} boxes that you have not accepted, or whose tags have changed. ` +
    `${consequence} Such photos come first in `;
  return unfinished > 0 && element("div.notice", text, element("a", { href: "#correct" }, "Correct"), ".");
}

function some(names, most = 6) {
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}

function resultsOf({ rounds, learn, isMeasuring }) {
  const newest = rounds.at(-1);
  if (!newest) {
    return [];
  }
  const boxed = newest.boxed_photos ? `, ${number(newest.boxed_photos)} of them with your boxes,` : "";
  return [
    element(
      "section.card.result",
      element("h2", `What round ${newest.number} changed`),
      element(
        "p",
        `It learnt from ${count(newest.tagged_photos, "tagged photo")}${boxed} in ${clock(newest.seconds)}.`,
      ),
      measurement(newest.measured, learn, isMeasuring),
      command(newest.command),
    ),
    rounds.length > 1 && element("section.card", element("h2", "All rounds"), history(rounds)),
  ];
}

function measurement(measured, { fewestKeptOut, keptOutEvery }, isMeasuring) {
  if (!measured) {
    return element("div.notice", isMeasuring ? "Measuring…" : "It was stopped before it had been measured.");
  }
  if (!measured.classes) {
    return element(
      "div.notice",
      `There are too few checked photos to measure the change. It takes ${fewestKeptOut} that were kept out of ` +
        `training, with at least one object, and this round had ${measured.photos}. One in ${keptOutEvery} of the ` +
        "photos that you accept in Correct is kept out.",
    );
  }

  const { photos, before, after, classes } = measured;
  const rows = classes.map((one) => [one.name, number(one.objects), ...comparison(one)]);
  const caution = photos < PHOTOS_FOR_STEADY_FIGURES ? " With so few, a change of several points can be chance." : "";
  return [
    element(
      "div.figures",
      figure(percent(before), "mAP before"),
      figure(percent(after), "mAP now"),
      figure(change(before, after), "change"),
    ),
    table(["Class", "Objects", "AP before", "AP now", "Change"], rows),
    element(
      "p.note",
      `Measured on ${count(photos, "checked photo")} that were kept out of training. Average precision (AP) is 100 ` +
        `when every object is boxed ahead of any wrong box, and mAP is its mean over the classes.${caution} ` +
        "Boxes that you accepted unchanged favour the detector that drew them.",
    ),
  ];
}

function history(rounds) {
  const row = (round) => [
    `Round ${round.number}`,
    number(round.tagged_photos),
    number(round.boxed_photos),
    round.measured ? number(round.measured.photos) : "–",
    ...comparison(round.measured ?? {}),
  ];
  return table(["", "Tagged", "Boxed", "Kept out", "mAP before", "mAP after", "Change"], rounds.toReversed().map(row));
}

function table(titles, rows) {
  const line = (tag, cells) =>
    element(
      "tr",
      cells.map((cell) => element(tag, cell)),
    );
  return element(
    "table",
    element("thead", line("th", titles)),
    element(
      "tbody",
      rows.map((row) => line("td", row)),
    ),
  );
}

function comparison({ before = null, after = null }) {
  return [percent(before), percent(after), change(before, after)];
}

function percent(fraction) {
  return fraction === null ? "–" : (100 * fraction).toFixed(1);
}

function change(before, after) {
  if (before === null || after === null) {
    return "–";
  }
  const points = percent(after) - percent(before);
  if (!points) {
    return "0.0";
  }
  return element(points > 0 ? "span.gain" : "span.loss", `${points > 0 ? "+" : "−"}${Math.abs(points).toFixed(1)}`);
}
