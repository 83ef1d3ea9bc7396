// The whole header of an instance, with a filter over its rows.

import { report } from "./report.js";
import { element, notice, table, text } from "./views.js";

const SINGLE_VALUED = ["LT", "ST", "UR", "UT"];
// Laying out more rows than this would hold up the tree above them.
const MOST_ROWS_BELOW_A_TREE = 2000;
const bare = (words) => words.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

function values(vr, value, path, literal) {
  if (value === null) return element("span", { class: "none" }, "bulk data, not indexed");
  if (!path) return text(value);
  const link = (part) => {
    const search = new URLSearchParams({ level: "series", key: `${path}=${part}` });
    if (literal) search.set("literal", "1");
    return part.trim() ? element("a", { href: `?${search}`, title: "Find the series that have this" }, text(part)) : part;
  };
  const parts = SINGLE_VALUED.includes(vr) ? [value] : value.split("\\");
  return parts.map((part, at) => [at > 0 && "\\", link(part)]);
}

// Hides the rows that lack a typed word, except the sequences and items around a row that is shown.
function filter(rows, lines, typed) {
  const words = bare(typed).split(/\s+/).filter(Boolean);
  let neededAbove = 0;
  for (let at = rows.length - 1; at >= 0; at--) {
    const [depth, tag, name, , value] = rows[at];
    const all = bare(`${tag} ${tag.replace(/\W/g, "")} ${name} ${value ?? ""}`);
    lines[at].hidden = depth >= neededAbove && !words.every((word) => all.includes(word));
    if (!lines[at].hidden) neededAbove = depth;
  }
}

function filteredTable(rows, cut) {
  const lines = rows.map(([depth, tag, name, vr, value, path, literal]) => {
    const first = element("td", { class: "tag" }, tag);
    first.style.setProperty("--depth", depth);
    return element("tr", {}, first, element("td", {}, text(name)), element("td", { class: "tag" }, vr), element("td", { class: "value" }, values(vr, value, path, literal)));
  });
  const box = element("input", { type: "search", class: "within", "aria-label": "Filter the header", placeholder: "Filter by name, tag or value", spellcheck: "false" });
  box.addEventListener("input", () => filter(rows, lines, box.value));
  return [
    box,
    table(["Tag", "Attribute", "VR", "Value"].map((title) => element("th", { scope: "col" }, title)), lines, "header"),
    cut && notice(`Only the first ${rows.length.toLocaleString("en")} elements are shown.`, "dicomseek find --all-attributes gives them all."),
  ].filter(Boolean);
}

function foldedTable(rows, cut) {
  const folded = element("details", { class: "folded" }, element("summary", {}, "Show the header"));
  folded.addEventListener("toggle", () => folded.append(...filteredTable(rows, cut)), { once: true });
  return [folded];
}

export function header({ rows, cut, paths, report: held }) {
  if (!rows.length) return [notice("This instance is not in the index.")];
  const isFolded = held.items.length > 0 && rows.length > MOST_ROWS_BELOW_A_TREE;
  return [
    ...report(held),
    paths.length > 0 && element("ul", { class: "card paths", "aria-label": "Files" }, paths.map((path) => element("li", {}, text(path)))),
    ...(isFolded ? foldedTable(rows, cut) : filteredTable(rows, cut)),
  ];
}
