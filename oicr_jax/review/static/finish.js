// Finish: exporting the dataset and the detector, and the commands that do the same.

import { command, element, figure, fill, number, whenChanged } from "./dom.js";
import { JobControls } from "./job.js";
import { unfinishedNotice } from "./learn.js";
import { request } from "./server.js";

const FORMATS = { yolo: "YOLO (Ultralytics)", coco: "COCO", voc: "Pascal VOC", "label-studio": "Label Studio" };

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
    this.commandsCard = element("section.card", element("h2", "The same from a terminal"), this.commands);
    this.root = element("div.scroller", element("div.cards.column", card, result, this.commandsCard));
  }

  choices() {
    return { format: this.format.value, name: this.name.value };
  }

  update({ job, finish, learn, counts, rounds }) {
    const newest = rounds.at(-1);
    const isBehind = newest && !newest.is_given && !learn.isCurrent;
    this.job.show(job, finish.obstacle, isBehind ? "The detector has not learnt from your latest edits." : "");
    this.showContents(counts);
    this.showResult(finish.exported);
    this.commandsCard.hidden = Boolean(finish.obstacle);

    const basis = JSON.stringify([newest?.number, counts.checked > 0]);
    if (basis !== this.basis && !finish.obstacle) {
      this.basis = basis;
      this.training = newest.command;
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

function contentsOf(counts) {
  return [
    element(
      "div.figures",
      figure(number(counts.checked), "photos with your boxes"),
      figure(number(counts.tagged - counts.checked), "tagged, boxed by the detector"),
      figure(number(counts.photos - counts.tagged), "left wholly to the detector"),
    ),
    unfinishedNotice(counts, "The detector's boxes are exported in their place."),
  ];
}

function resultOf(exported) {
  if (!exported) {
    return [];
  }
  const place = (title, path) => [element("dt", title), element("dd", element("code", path))];
  return element(
    "section.card.exported",
    element("h2", "Exported"),
    element("dl", place("Dataset", exported.dataset), place("Detector", exported.detector)),
    element("p", "To find objects in new photos:"),
    command(exported.use),
  );
}
