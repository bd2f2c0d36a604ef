// Learn: retraining, how each round compared, and which detector is in use.

import { capitalised, command, count, element, figure, number, some, warningList, whenChanged } from "./dom.js";
import { clock, JobControls } from "./job.js";
import { refresh, save } from "./server.js";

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
      element("p", "This trains a new detector in the background, and uses it if it is as good as the present one."),
      material,
      this.job.root,
    );
    this.root = element("div.scroller", element("div.cards.column", card, results));
  }

  update({ job, learn, counts, classes, rounds, inUse }) {
    const isCurrent = rounds.some((round) => round.isCurrent);
    this.job.show(job, learn.obstacle, isCurrent ? "A round has already learnt from all of this." : "");
    this.showMaterial({ counts, classes });

    const isMeasuring = job?.kind === "learn" && job.state === "running" && job.title.startsWith("Measuring");
    this.showResults({ rounds, inUse, learn, isMeasuring });
  }
}

function materialOf({ counts, classes }) {
  const lacking = (key) => classes.filter((one) => !one[key]).map((one) => one.name);
  const advice = (names, text) => names.length > 0 && element("div.notice", text, element("b", some(names)), ".");
  return [
    element(
      "div.figures",
      figure(number(counts.taught), "photos to learn from"),
      figure(number(counts.checked - counts.checkedKeptOut), "of them with your boxes"),
      figure(number(counts.keptOut), "kept out, to measure by"),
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

function resultsOf({ rounds, inUse, learn, isMeasuring }) {
  const newest = rounds.findLast((round) => round.number > 0 && !round.is_given);
  const titleOf = (wanted) => rounds.find((round) => round.number === wanted)?.title ?? "an earlier detector";
  const detectors = element(
    "section.card.detectors",
    element("h2", "Detectors"),
    element("p", "The one in use makes the guesses, and is the one that Finish exports."),
    element(
      "div",
      rounds.toReversed().map((round) => detectorRow(round, inUse, titleOf)),
    ),
  );
  if (!newest) {
    return detectors;
  }

  const boxed = newest.boxed_photos ? `, ${number(newest.boxed_photos)} of them with your boxes,` : "";
  const rival = rounds.find((round) => round.number === newest.measured?.against);
  const result = element(
    "section.card.result",
    element("h2", `How round ${newest.number} did`),
    element("p", `It learnt from ${count(newest.tagged_photos, "tagged photo")}${boxed} in ${clock(newest.seconds)}.`),
    isMeasuring && !newest.measured ? element("div.notice", "Measuring…") : outcome(newest, inUse, titleOf, learn),
    newest.measured?.by && measurement(newest, titleOf(newest.measured.against), rival?.is_given),
    warningList("Training warned:", newest.warnings),
    command(newest.command),
  );
  return [result, detectors];
}

function outcome(round, inUse, titleOf, learn) {
  const { measured } = round;
  const remark = measured?.by ? "" : whyUnmeasured(measured, learn);
  if (round.number === inUse) {
    return element("div.notice.outcome.good", `Round ${round.number} is in use. ${remark}`);
  }

  const isWorse = measured?.by && measured.before !== null && measured.after < measured.before;
  const reason = isWorse ? `It measured worse than ${titleOf(measured.against)}.` : remark;
  const text = `Round ${round.number} is not in use: the guesses come from ${titleOf(inUse)}. ${reason}`;
  return element("div.notice.outcome", element("span", text), useButton(round, `Use round ${round.number}`));
}

function whyUnmeasured(measured, { fewestKeptOut, keptOutEvery }) {
  if (!measured) {
    return "It was stopped before it had been measured.";
  }
  return (
    `There were too few photos to measure it. That takes ${fewestKeptOut} that were kept out of training, some with ` +
    `a class and some without, and there were ${measured.photos}. One in ${keptOutEvery} tagged photos is kept out.`
  );
}

function measurement({ number: round, measured }, rival, isRivalGiven) {
  const { by, photos, before, after, classes } = measured;
  const rows = classes.map((one) => [one.name, number(one.objects), ...comparison(one)]);
  const method = {
    boxes:
      `Measured on the boxes of ${count(photos, "checked photo")} that are kept out of training. Average precision ` +
      "(AP) is 100 when every object is boxed ahead of any wrong box, and mAP is its mean over the classes. Boxes " +
      "that you accepted unchanged favour the detector that drew them.",
    tags:
      `Measured on the tags of ${count(photos, "photo")} that are kept out of training, as too few of those are ` +
      "checked. Average precision (AP) is 100 when every photo with a class scores above every photo without it, and " +
      "mAP is its mean over the classes. It says nothing of how well the boxes fit.",
  }[by];
  const cautions = [
    photos < PHOTOS_FOR_STEADY_FIGURES && " With so few photos, a change of several points can be chance.",
    isRivalGiven && " If the given detector was trained on these photos, that favours it.",
  ];
  return [
    element(
      "div.figures",
      figure(percent(before), `mAP of ${rival}`),
      figure(percent(after), `mAP of round ${round}`),
      figure(change(before, after), "change"),
    ),
    table(["Class", by === "boxes" ? "Objects" : "Photos", "AP before", `AP of round ${round}`, "Change"], rows),
    element("p.note", method, cautions),
  ];
}

function detectorRow(round, inUse, titleOf) {
  const { measured } = round;
  const facts = [
    round.number === 0 && "It has learnt nothing from your answers.",
    round.tagged_photos > 0 && `${count(round.tagged_photos, "photo")}, ${number(round.boxed_photos)} with boxes. `,
    measured?.by &&
      `mAP by ${measured.by}: ${percent(measured.after)}, and ${percent(measured.before)} for ` +
        `${titleOf(measured.against)}. `,
    round.unknown.length > 0 && `It does not know ${some(round.unknown)}. `,
    !round.isThere && "Its folder is gone.",
  ];
  return element(
    "div.detector",
    element("div", element("b", capitalised(round.title)), element("p.note", facts)),
    round.number === inUse ? element("span.in-use", "In use") : useButton(round, "Use"),
  );
}

function useButton({ number: round, isThere }, label) {
  const use = () => save("PUT", "detector", { number: round }, ["the choice of detector"]).then(refresh);
  return element("button", { disabled: !isThere, onclick: use }, label);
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
