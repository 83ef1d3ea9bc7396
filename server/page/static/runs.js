// The last indexing runs of each source, and the files that failed.

import { element, table, text } from "./views.js";

const headings = (...titles) => titles.map((title) => element("th", { scope: "col" }, title));
const cell = (value) => element("td", {}, text(value));

function source({ name, failed, runs }) {
  const rows = runs.map(({ began, summary }) => element("tr", {}, cell(began ? new Date(began).toLocaleString() : ""), cell(summary)));
  const title = element("h2", {}, text(name), failed > 0 && element("span", { class: "why" }, `${failed.toLocaleString("en")} failed`));
  return [title, table(headings("Began", "Outcome"), rows, "runs")];
}

function failedFiles(failures, total) {
  const rows = failures.map(({ file, cause }) => element("tr", {}, cell(file), cell(cause)));
  const more = total - failures.length;
  return [
    element("h2", {}, "Files that could not be indexed"),
    table(headings("File", "Cause"), rows, "failures"),
    more > 0 && element("p", { class: "none" }, `and ${more.toLocaleString("en")} more, which "dicomseek report --list failed" prints`),
  ];
}

export function runLog({ sources, failures, failed }) {
  const parts = sources.flatMap(source);
  if (failures.length) parts.push(...failedFiles(failures, failed));
  return parts.length ? parts : [element("p", { class: "none" }, "No run has been logged.")];
}
