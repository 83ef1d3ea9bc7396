// Data to elements. All text goes in as text nodes, never as markup.

import { address, current, LEVELS, levelShown, opened, searching, withKey } from "./state.js";

const PLURALS = { patient: "patients", study: "studies", series: "series", instance: "instances" };
// Controls, and the marks that would reverse the text around them.
const HIDDEN = /[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

export function element(tag, properties, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) if (value !== false) made.setAttribute(name, value);
  made.append(...children.flat(Infinity).filter((child) => child !== false));
  return made;
}

const number = (value) => value.toLocaleString("en");
const spaced = (keyword) => (/\[|^CSA\./.test(keyword) ? keyword : keyword.replace(/([a-z])([A-Z])/g, "$1 $2"));

export function counted(count, level) {
  return `${number(count)} ${count === 1 ? level : PLURALS[level]}`;
}

function text(value) {
  return element("bdi", {}, value.replace(HIDDEN, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`));
}

// Scripts that have no capitals put no comma after the family name.
function readable(group) {
  return group.split("^").filter(Boolean).join(/\p{Cased}/u.test(group) ? ", " : " ");
}

function names(value) {
  return value.split("\\").flatMap((name) =>
    name.split("=").filter(Boolean).map((group, position) =>
      element("span", { class: position ? "group other" : "group" }, text(readable(group)))));
}

function cell(value, column) {
  if (!value) return element("span", { class: "none" }, "–");
  if (column.vr === "PN" && !/[|…]/.test(value)) return names(value);
  if (column.vr === "DA") return text(value.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3"));
  if (column.vr === "CS" && !/[|…]/.test(value)) return value.split("\\").map((code) => element("span", { class: "code" }, text(code)));
  return text(value);
}

function opening(level, [patient, study, series, instance]) {
  if (level === "patient") return patient && searching({ level: "study", q: null, key: `PatientID=${patient}` });
  return address({ study, series: series ?? null, instance: instance ?? null });
}

function table(head, rows, kind) {
  const made = element("table", { class: kind }, element("thead", {}, element("tr", {}, head)), element("tbody", {}, rows));
  return element("div", { class: "card scroll" }, made);
}

export function results({ columns, rows, total, size, command, request, warnings }, level, offset) {
  const kind = (column) => (["IS", "DS", "US"].includes(column.vr) ? "number" : column.vr.toLowerCase());
  const row = ({ cells, ids }) => {
    const href = opening(level, ids);
    return element("tr", {}, cells.map((value, at) => {
      const shown = cell(value, columns[at]);
      const linked = at === 0 && href ? element("a", { href, class: "open" }, shown) : shown;
      return element("td", { class: kind(columns[at]), "data-title": spaced(columns[at].title) }, linked);
    }));
  };
  const head = columns.map((column) => element("th", { scope: "col", class: kind(column) }, spaced(column.title)));
  const step = (label, to, allowed) => allowed && element("a", { class: "button", href: address({ offset: to || null }) }, label);
  return [
    ...warnings.map((warning) => element("p", { class: "card warning", role: "note" }, text(warning))),
    rows.length ? table(head, rows.map(row), "results") : nothing(level, total),
    total > size && element("nav", { class: "pages", "aria-label": "Pages" },
      step("Previous", Math.max(Math.min(offset, total) - size, 0), offset > 0),
      rows.length > 0 && element("span", {}, `${number(offset + 1)}–${number(offset + rows.length)} of ${number(total)}`),
      step("Next", offset + size, offset + size < total)),
    element("details", { class: "card" },
      element("summary", {}, "This search as a command and as an Elasticsearch request"),
      element("pre", { id: "command", tabindex: 0 }, command),
      element("pre", { tabindex: 0 }, request)),
  ];
}

function nothing(level, total) {
  if (total) return notice("There are no more pages.", element("a", { href: address({}) }, "Go to the first"));
  const state = current();
  const loosen = !state.has("fuzzy") && element("a", { href: searching({ fuzzy: "1" }) }, "Try fuzzy names");
  return notice(`No ${level} matches.`, loosen, element("a", { href: "?" }, "Start again"));
}

export function notice(message, ...actions) {
  return element("div", { class: "card notice" }, element("h2", {}, message), element("p", {}, actions));
}

export function header({ rows, cut, paths }) {
  if (!rows.length) return [notice("This instance is not in the index.")];
  const row = ([depth, tag, name, vr, value]) => {
    const first = element("td", { class: "tag" }, tag);
    first.style.setProperty("--depth", depth);
    const shown = value === null ? element("span", { class: "none" }, "bulk data, not indexed") : text(value);
    return element("tr", {}, first, element("td", {}, text(name)), element("td", { class: "tag" }, vr), element("td", { class: "value" }, shown));
  };
  return [
    paths.length > 0 && element("ul", { class: "card paths", "aria-label": "Files" }, paths.map((path) => element("li", {}, text(path)))),
    table(["Tag", "Attribute", "VR", "Value"].map((title) => element("th", { scope: "col" }, title)), rows.map(row), "header"),
    cut && notice(`Only the first ${number(rows.length)} elements are shown.`, "dicomseek find --all-attributes gives them all."),
  ];
}

export function timeline(parts) {
  if (parts.length < 2) return [];
  const highest = Math.max(...parts.map((part) => part.size));
  const bar = ({ label, size, key }) => {
    const title = `${label}: ${number(size)}`;
    const made = size ? element("a", { href: withKey(key), title, "aria-label": title }) : element("span", {});
    made.style.setProperty("--share", size / highest);
    return made;
  };
  const ends = [parts[0], parts[parts.length >> 1], parts.at(-1)].map((part) => element("span", {}, part.label));
  return [element("div", { class: "card" }, element("div", { class: "bars" }, parts.map(bar)), element("div", { class: "axis" }, [ends[0], parts.length > 4 && parts.length % 2 === 1 && ends[1], ends[2]]))];
}

export function facets(values) {
  return Object.entries(values).map(([name, parts]) =>
    element("section", {}, element("h2", {}, spaced(name)), element("ul", {}, parts.map(({ label, size, key }) => {
      const link = element("a", { href: withKey(key) }, text(label), element("span", {}, number(size)));
      link.style.setProperty("--share", size / parts[0].size);
      return element("li", {}, link);
    }))));
}

export function chips(keys) {
  return keys.map((key) => element("li", {},
    element("a", { href: searching({ key: keys.filter((other) => other !== key) }), "aria-label": `Remove ${key}` }, text(key), element("span", {}, "×"))));
}

export function trail(state) {
  const inside = opened(state);
  const link = (label, href, here) => element("a", { href, "aria-current": here && "page" }, label);
  if (!inside.length) return LEVELS.map((level) => link(PLURALS[level], searching({ level }), level === levelShown(state)));
  const upTo = (at) => address(Object.fromEntries(inside.slice(at + 1).map((level) => [level, null])));
  return [link("← results", searching({}), false), ...inside.map((level, at) => link(level, upTo(at), at === inside.length - 1))];
}
