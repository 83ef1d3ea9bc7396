// Data to elements. All text goes in as text nodes, never as markup.

import { address, current, DEMANDS, LEVELS, levelShown, opened, OPTIONS, searching, withKey, withValue } from "./state.js";

const PLURALS = { patient: "patients", study: "studies", series: "series", instance: "instances" };
// Control characters other than tabs and line breaks, and the marks that would reverse the text around them.
const HIDDEN = /(?![\t\n\r])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

// A new element. An attribute or a child that is false is left out.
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

export function text(value) {
  return element("bdi", {}, value.replace(HIDDEN, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`));
}

// One group of a person's name, for reading. Scripts that have no capitals put no comma after the family name.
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

function studiesOfAPatient(parameters) {
  const asked = new URLSearchParams(parameters);
  if (current().has("include_rejected")) asked.set("include_rejected", "1");
  return `?${asked}`;
}

// `patients` has the keys of the row's patients, if its study holds others too.
function opening(level, [, study, series, instance], studies, patients) {
  if (level === "patient") return studies && studiesOfAPatient(studies);
  return address({ study, series: series ?? null, instance: instance ?? null, patient: patients, order: null });
}

export function table(head, rows, kind) {
  const made = element("table", { class: kind }, element("thead", {}, element("tr", {}, head)), element("tbody", {}, rows));
  return element("div", { class: "card scroll" }, made);
}

// A column's heading, which sorts by it. An opened study or series has its own order, so the search keeps its sort.
function heading({ name, title, sortable }, kind) {
  const parameter = opened(current()).length ? "order" : "sort";
  const order = { [name]: "ascending", [`${name}:desc`]: "descending" }[current().get(parameter)] ?? false;
  const href = address({ [parameter]: order === "ascending" ? `${name}:desc` : name });
  return element("th", { scope: "col", class: kind, "aria-sort": order }, sortable ? element("a", { href }, spaced(title)) : spaced(title));
}

function remark(warning) {
  const include = warning.includes("--include-rejected") && [" ", element("a", { href: address({ include_rejected: "1" }) }, "Include them")];
  return element("p", { class: "card warning", role: "note" }, text(warning), include);
}

// What the answer probably leaves out, without what the hints of an empty one offer already.
export function remarks(offers, hints) {
  const hinted = hints.flatMap(({ ways }) => ways.map(({ change }) => change));
  return offers.filter(({ change }) => !hinted.includes(change) && !hinted.includes(change.split(" --")[0])).map(({ sentence, change, parameters }) =>
    element("p", { class: "card warning", role: "note" }, text(sentence), parameters
      ? [": ", element("a", { href: searching(parameters) }, element("code", {}, text(change)))]
      : "."));
}

export function readings(parts) {
  return parts.map(({ typed, meaning, remark }) =>
    element("li", {}, element("b", {}, text(typed)), " ", text(meaning), remark !== "" && [". ", element("em", {}, text(remark))]));
}

// Where a row has the parts of the text. A path through sequences is shown by its last step.
function places(found) {
  return element("ul", { class: "found", "aria-label": "Found in" }, found.map(({ attribute, value }) =>
    element("li", { title: attribute }, element("span", {}, text(spaced(attribute.replace(/^(\w+\.)+/, "")))), " ", text(value))));
}

export function results({ columns, rows, total, size, command, request, warnings, hints }, level, offset, picture) {
  const kind = (column) => (["IS", "DS", "US"].includes(column.vr) ? "number" : column.vr.toLowerCase());
  const row = ({ cells, ids, why, studies, mark, patients, found }) => {
    const href = opening(level, ids, studies, patients);
    return element("tr", {}, picture && element("td", { class: "picture" }, picture(ids, patients)), cells.map((value, at) => {
      const shown = cell(value, columns[at]);
      const linked = at === 0 && href ? element("a", { href, class: "open" }, shown) : shown;
      return element("td", { class: kind(columns[at]), "data-title": spaced(columns[at].title) }, linked,
        at === 0 && why !== "" && element("span", { class: "why" }, text(why)),
        at === 0 && mark !== "" && element("span", { class: "why mixed" }, mark),
        at === 0 && found.length > 0 && places(found));
    }));
  };
  const head = [picture && element("th", { scope: "col", "aria-label": "Picture" }), ...columns.map((column) => heading(column, kind(column)))];
  const step = (label, to, allowed) => allowed && element("a", { class: "button", href: address({ offset: to || null }) }, label);
  return [
    ...warnings.map(remark),
    rows.length ? table(head, rows.map(row), "results") : nothing(level, total, hints),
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

function nothing(level, total, hints) {
  if (total) return notice("There are no more pages.", element("a", { href: address({}) }, "Go to the first"));
  const state = current();
  const loosen = !state.has("fuzzy") && element("a", { href: searching({ fuzzy: "1" }) }, "Try fuzzy names");
  const way = ({ change, parameters, count }) =>
    element("li", {}, element("a", { href: searching(parameters) }, element("code", {}, text(change)), element("span", {}, counted(count, level))));
  const made = notice(`No ${level} matches.`, loosen, element("a", { href: "?" }, "Start again"));
  made.firstChild.after(...hints.map(({ sentence, ways }) =>
    element("div", { class: "hint" }, element("p", {}, text(sentence), ways.length > 0 && " Try:"), element("ul", {}, ways.map(way)))));
  return made;
}

export function notice(message, ...actions) {
  return element("div", { class: "card notice" }, element("h2", {}, message), element("p", {}, actions));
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
  const hasMiddleLabel = parts.length > 4 && parts.length % 2 === 1;
  const labelled = hasMiddleLabel ? [parts[0], parts[(parts.length - 1) / 2], parts.at(-1)] : [parts[0], parts.at(-1)];
  const bars = element("div", { class: "bars" }, parts.map(bar));
  const axis = element("div", { class: "axis" }, labelled.map((part) => element("span", {}, part.label)));
  return [element("div", { class: "card" }, bars, axis)];
}

function facet(title, parts, ...below) {
  const largest = Math.max(...parts.map((part) => part.size));
  return element("section", {}, element("h2", {}, title), element("ul", {}, parts.map(({ label, size, href }) => {
    const link = element("a", { href }, label, element("span", {}, number(size)));
    link.style.setProperty("--share", size / largest);
    return element("li", {}, link);
  })), below);
}

export function facets(values) {
  return Object.entries(values).map(([name, parts]) =>
    facet(spaced(name), parts.map(({ label, size, key }) => ({ label: text(label), size, href: withValue(...key.split(/=(.*)/s, 2)) }))));
}

const valueOrNone = (value) => (value === null ? element("i", {}, "none") : text(value));
const others = (more) => more > 0 && element("p", { class: "none" }, `and ${number(more)} more`);

export function ownFacet(asked, { name = asked, rows = [], more, lacking, problem }) {
  const href = address({ facet: current().getAll("facet").filter((facetName) => facetName !== asked) });
  const title = [text(spaced(name)), element("a", { href, "aria-label": `Remove the facet ${asked}` }, "×")];
  const parts = rows.map(([value, size]) => ({ label: valueOrNone(value), size, href: withValue(name, value, "key", lacking) }));
  return facet(title, parts, problem ? element("p", { class: "none" }, problem) : others(more));
}

export function offered({ name, rows, more, lacking }, mode) {
  const choice = ([value, size]) => element("li", {}, element("a", { href: withValue(name, value, mode, lacking) }, valueOrNone(value), element("span", {}, number(size))));
  return [...rows.filter(([value]) => value !== null || mode === "key").map(choice), more > 0 && element("li", {}, others(more))];
}

export function modes(state) {
  const option = (value, label) => element("option", { value }, label);
  const extended = Object.entries(DEMANDS).flatMap(([demand, word]) =>
    state.getAll(demand).map((keys, at) => option(`${demand}:${at}`, `${word} ${keys} ${demand === "any" ? "or" : "and"}`)));
  return [option("key", "Where"), ...Object.entries(DEMANDS).map(([demand, word]) => option(demand, word)), ...extended];
}

export function chips(state) {
  const chip = (name, value, word, label) => element("li", {},
    element("a", { href: searching({ [name]: state.getAll(name).filter((existing) => existing !== value) }), class: name, "aria-label": `Remove ${label}` },
      word && element("b", {}, word), text(label), element("span", {}, "×")));
  return [
    ...state.getAll("key").map((key) => chip("key", key, !/[=<>]/.test(key) && "Column", key)),
    ...Object.entries(DEMANDS).flatMap(([demand, word]) => state.getAll(demand).map((keys) => chip(demand, keys, word, keys))),
    ...Object.entries(OPTIONS).flatMap(([name, words]) => state.getAll(name).map((value) => chip(name, value, false, words))),
  ];
}

export function trail(state) {
  const inside = opened(state);
  const link = (label, href, here) => element("a", { href, "aria-current": here && "page" }, label);
  if (!inside.length) return LEVELS.map((level) => link(PLURALS[level], searching({ level, sort: null }), level === levelShown(state)));
  const upTo = (at) => address(Object.fromEntries([...inside.slice(at + 1), "order"].map((name) => [name, null])));
  return [link("← results", searching({}), false), ...inside.map((level, at) => link(level, upTo(at), at === inside.length - 1))];
}
