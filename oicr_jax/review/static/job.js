// The progress of a job that runs behind the page, or why it stopped.

import { element, number, whenChanged } from "./dom.js";
import { refresh, request, saved } from "./server.js";

export class JobControls {
  /** `kind` is the job's name and its address; `fields` gives what to send when it starts. */
  constructor(kind, label, fields = () => ({})) {
    this.kind = kind;
    this.start = element("button.primary.large", { onclick: () => this.send(kind, fields()) }, label);
    this.cancel = element("button.large", { onclick: () => this.send("cancel") }, "Cancel");
    this.bar = element("progress");
    this.step = element("span");
    this.clock = element("span");
    this.progress = element("div.progress", element("div", this.step, this.clock), this.bar);
    this.note = element("p.note");
    this.failure = element("div.notice.error", { role: "alert" });

    const output = element("pre");
    this.log = element("details.log", element("summary", "The command's output"), output);
    this.showLog = whenChanged(output, (text) => text);

    const controls = element("div.job-controls", this.start, this.progress, this.cancel, this.note);
    this.root = element("div.job", controls, this.failure, this.log);
  }

  async send(path, body) {
    await saved();
    await request("POST", path, body);
    await refresh();
  }

  /** `obstacle` says why the job cannot start, and `remark` is shown when there is nothing else to say. */
  show(anyJob, obstacle, remark = "") {
    const job = anyJob?.kind === this.kind ? anyJob : null;
    const isRunning = job?.state === "running";
    const reason = !job && anyJob?.state === "running" ? "Another job is running." : obstacle;

    this.start.hidden = isRunning;
    this.start.disabled = Boolean(reason);
    this.cancel.hidden = !isRunning;
    this.progress.hidden = !isRunning;
    this.note.hidden = isRunning;
    this.note.textContent = reason || (job?.state === "cancelled" ? "It was cancelled." : remark);

    this.failure.hidden = job?.state !== "failed";
    this.failure.textContent = job?.error ?? "";
    this.log.hidden = !job?.log;
    this.showLog(job?.log ?? "");

    if (isRunning) {
      this.showProgress(job);
    }
  }

  showProgress({ title, done, total, seconds }) {
    this.step.textContent = total ? `${title}: ${number(done)} of ${number(total)}` : `${title}…`;
    this.clock.textContent = clock(seconds);
    this.bar.value = total ? done / total : 0; // an endless animation would take the processor from the job
  }
}

export function clock(seconds) {
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}
