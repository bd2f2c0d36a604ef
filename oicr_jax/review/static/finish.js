// Finish: exporting the dataset and the detector, and the commands that do the same.

import { command, count, element, figure, fill, number, warningList, whenChanged } from "./dom.js";
import { JobControls } from "./job.js";
import { unfinishedNotice } from "./learn.js";
import { request } from "./server.js";

const FORMATS = {
  yolo: "YOLO (Ultralytics)",
  coco: "COCO",
  voc: "Pascal VOC",
  "label-studio": "Label Studio",
  csv: "Tables for a spreadsheet (CSV)",
};

export class FinishStep {
  constructor() {
    const options = Object.entries(FORMATS).map(([value, label]) => element("option", { value }, label));
    this.format = element("select", { onchange: () => this.loadCommands() }, options);
    this.name = element("input", { type: "text", value: "export", oninput: () => this.loadCommands() });
    this.job = new JobControls("export", "Export", () => this.choices());
    this.commands = element("div.commands");

    const contents = element("div");
    const result = element("div.cards");
    this.showContents = whenChanged(contents, contentsOf);
    this.showResult = whenChanged(result, resultOf);

    const card = element(
      "section.card",
      element("h1", "Export the dataset and the detector"),
      element("p", "Checked photos get your boxes, unchanged. The detector boxes the others, and follows their tags."),
      contents,
      element("div.fields", element("label", "Format", this.format), element("label", "Folder", this.name)),
      this.job.root,
    );
    this.place = element("p");
    this.commandsCard = element("section.card", element("h2", "The same from a terminal"), this.place, this.commands);
    this.root = element("div.scroller", element("div.cards.column", card, result, this.commandsCard));
  }

  choices() {
    return { format: this.format.value, name: this.name.value };
  }

  update({ job, finish, counts, classes, rounds, inUse, startedIn }) {
    const round = rounds.find((one) => one.number === inUse);
    const isBehind = round.labels && !round.isCurrent;
    const remark = round.number
      ? `The detector is ${round.title}.${isBehind ? " It has not learnt from your latest edits." : ""}`
      : "The detector is the names alone, so there is only a dataset to write.";
    this.job.show(job, finish.obstacle, remark);
    this.showContents({ ...finish.photos, counts });
    this.showResult({ exported: finish.exported, startedIn });
    this.place.textContent = `Run these in ${startedIn}.`;
    this.commandsCard.hidden = Boolean(finish.obstacle);

    const basis = JSON.stringify([inUse, counts.checked > 0, classes.map(({ name }) => name), job?.state]);
    if (basis !== this.basis && !finish.obstacle) {
      this.basis = basis;
      this.training = round.command;
      this.loadCommands();
    }
  }

  async loadCommands() {
    const query = new URLSearchParams(this.choices());
    const commands = await request("GET", `export?${query}`).catch((error) => error);
    if (String(query) !== String(new URLSearchParams(this.choices()))) {
      return;
    }
    if (commands instanceof Error) {
      fill(this.commands, element("div.notice.error", commands.message));
    } else {
      fill(this.commands, [this.training, ...commands].filter(Boolean).map(command));
    }
  }
}

function contentsOf({ checked, tagged, untagged, unreadable, counts }) {
  return [
    element(
      "div.figures",
      figure(number(checked), "photos with your boxes"),
      figure(number(tagged), "tagged, boxed by the detector"),
      figure(number(untagged), "left wholly to the detector"),
    ),
    unreadable > 0 && element("div.notice", `${count(unreadable, "photo")} cannot be read, and will be left out.`),
    unfinishedNotice(counts, "The detector's boxes are exported in their place."),
  ];
}

function resultOf({ exported, startedIn }) {
  if (!exported) {
    return [];
  }
  const { isCurrent, by, photos, leftOut, warnings, dataset, detector, use } = exported;
  const place = (title, path) => path && [element("dt", title), element("dd", element("code", path))];
  const missing = leftOut > 0 ? `; ${number(leftOut)} could not be exported` : "";
  return element(
    isCurrent ? "section.card.exported.current" : "section.card.exported",
    element("h2", isCurrent ? "Exported" : "The export is out of date"),
    element("p", `It was made with ${by}, and holds ${count(photos, "photo")}${missing}.`),
    !isCurrent && element("div.notice", "Your answers, the photos or the detector have changed since. Export again."),
    warningList("The export warned:", warnings),
    element("dl", place("Dataset", dataset), place("Detector", detector)),
    element("p", `To find objects in new photos, run this in ${startedIn}:`),
    command(use),
  );
}
