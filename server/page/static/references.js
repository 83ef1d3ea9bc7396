// What an opened study, series or instance refers to, and what refers to it.

import { counted, element, text } from "./views.js";

function lacking(missing, more) {
  const objects = missing.length === 1 ? "1 object" : `${more ? "over " : ""}${missing.length} objects`;
  return element("details", {},
    element("summary", {}, `Refers to ${objects} that the archive lacks`),
    element("ul", { class: "paths" }, missing.map((target) => element("li", {}, text(target)))));
}

export function references({ links, missing, more, problem }) {
  if (problem) return [element("p", { class: "card warning", role: "note" }, text(`The references could not be followed. ${problem}`))];
  if (!links.length && !missing.length) return [];
  const link = ({ label, count, parameters }) =>
    element("a", { href: `?${new URLSearchParams(parameters)}` }, `${label} ${counted(count, "series")}`);
  return [element("nav", { class: "card references", "aria-label": "References" }, links.map(link), missing.length > 0 && lacking(missing, more))];
}
