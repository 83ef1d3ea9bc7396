// A report above its header: the content items as a tree, or the text of a PDF or CDA document.
// The tree follows WAI-ARIA's pattern. An item's children become elements only when it is opened, some at a time.

import { element, text } from "./views.js";

const CHILDREN_AT_ONCE = 200;
const MOST_SHOWN_AT_FIRST = 150;
const ITEM = '[role="treeitem"]';
const nodes = new WeakMap();

// The root of the tree that the rows spell out by their depths.
function rootOf(rows) {
  const above = [];
  for (const [depth, concept, code, vr, value, unit, key, literal, malformed] of rows) {
    const node = { concept, code, vr, value, unit, key, literal, malformed, children: [] };
    above[depth - 1]?.children.push(node);
    above[depth] = node;
  }
  return above[0];
}

// Marks the root as open, and then whole levels for as long as they fit on a few screens.
function openFirstLevels(root) {
  root.startsOpen = true;
  let level = root.children;
  let shown = level.length;
  while (level.length) {
    const below = level.flatMap((node) => node.children);
    shown += below.length;
    if (shown > MOST_SHOWN_AT_FIRST) return;
    for (const node of level) node.startsOpen = true;
    level = below;
  }
}

function readable({ vr, value }) {
  if (vr === "PN") return value.replace(/\^+/g, " ");
  if (vr === "TM") return value.replace(/^(\d\d)(\d\d)(\d\d)/, "$1:$2:$3");
  if (vr !== "DA" && vr !== "DT") return value;
  return value.replace(/^(\d{8})(\d\d)(\d\d)(\d\d)/, "$1 $2:$3:$4").replace(/^(\d{4})(\d\d)(\d\d)/, "$1-$2-$3");
}

function valueOf(node) {
  const shown = text(readable(node));
  if (!node.key) return shown;
  const search = new URLSearchParams({ level: "series", key: node.key });
  if (node.literal) search.set("literal", "1");
  return element("a", { href: `?${search}`, tabindex: -1, title: "Find the series that have this" }, shown);
}

function treeItem(node) {
  const count = node.children.length;
  const hasUnit = node.unit !== "" && node.unit !== "1";
  const line = element("div", { class: "line" },
    element("span", { class: "concept", title: node.code || false }, text(node.concept)),
    node.value !== "" && [" ", element("span", { class: "value" }, valueOf(node), hasUnit && [" ", element("span", { class: "unit" }, text(node.unit))])],
    node.malformed && [" ", element("span", { class: "why" }, "malformed")],
    count > 0 && [" ", element("span", { class: "why count" }, count === 1 ? "1 item" : `${count.toLocaleString("en")} items`)]);
  const item = element("li", { role: "treeitem", tabindex: -1, "aria-expanded": count > 0 && "false" }, line);
  nodes.set(item, node);
  if (node.startsOpen) setOpen(item, true);
  return item;
}

// The items for some of a node's children, and one that stands for the rest.
function someChildren(node, start) {
  const end = start + CHILDREN_AT_ONCE;
  const items = node.children.slice(start, end).map(treeItem);
  if (end < node.children.length) {
    const label = `Show more (${(node.children.length - end).toLocaleString("en")} left)`;
    const more = element("li", { role: "treeitem", tabindex: -1 }, element("div", { class: "line more" }, label));
    nodes.set(more, { rest: () => someChildren(node, end) });
    items.push(more);
  }
  return items;
}

const isOpen = (item) => item.getAttribute("aria-expanded") === "true";
const groupOf = (item) => item.querySelector(":scope > ul");
const parentOf = (item) => item.parentElement.closest(ITEM);
const lastShown = (item) => (isOpen(item) ? lastShown(groupOf(item).lastElementChild) : item);
const after = (item) => item && (item.nextElementSibling ?? after(parentOf(item)));

function setOpen(item, open) {
  if (!item.hasAttribute("aria-expanded")) return;
  item.setAttribute("aria-expanded", open);
  if (open && !groupOf(item)) item.append(element("ul", { role: "group" }, someChildren(nodes.get(item), 0)));
}

// Focuses an item. Only its own line is scrolled to, since the item is as tall as all that is below it.
function moveTo(item) {
  item?.focus({ preventScroll: true });
  item?.firstElementChild.scrollIntoView({ block: "nearest" });
}

// Folds or unfolds an item, or shows the children that it stands for.
function activate(item) {
  const rest = nodes.get(item).rest?.();
  if (!rest) return setOpen(item, !isOpen(item));
  item.replaceWith(...rest);
  moveTo(rest[0]);
}

function followOrActivate(item) {
  const link = item.firstElementChild.querySelector("a");
  if (link) link.click();
  else activate(item);
}

const KEYS = {
  ArrowDown: (item) => moveTo(isOpen(item) ? groupOf(item).firstElementChild : after(item)),
  ArrowUp: (item) => moveTo(item.previousElementSibling ? lastShown(item.previousElementSibling) : parentOf(item)),
  ArrowRight: (item) => (isOpen(item) ? moveTo(groupOf(item).firstElementChild) : setOpen(item, true)),
  ArrowLeft: (item) => (isOpen(item) ? setOpen(item, false) : moveTo(parentOf(item))),
  Home: (item, root) => moveTo(root),
  End: (item, root) => moveTo(lastShown(root)),
  Enter: followOrActivate,
  " ": activate,
};

function tree(rows) {
  const rootNode = rootOf(rows);
  openFirstLevels(rootNode);
  const root = treeItem(rootNode);
  const made = element("ul", { role: "tree", class: "card tree", "aria-label": "Report" }, root);
  let tabStop = root;
  tabStop.tabIndex = 0;
  made.addEventListener("focusin", ({ target }) => {
    tabStop.tabIndex = -1;
    tabStop = target.closest(ITEM) ?? root;
    tabStop.tabIndex = 0;
  });
  made.addEventListener("click", ({ target }) => {
    const line = target.closest(".line");
    if (line && !target.closest("a") && getSelection().isCollapsed) activate(line.parentElement);
  });
  made.addEventListener("keydown", (event) => {
    if (!KEYS[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    KEYS[event.key](tabStop, root);
  });
  return made;
}

const warning = (sentence) => element("p", { class: "card warning", role: "note" }, sentence);

export function report({ items, cut, passages, gap }) {
  return [
    items.length > 0 && tree(items),
    cut && warning(`Only the first ${items.length.toLocaleString("en")} content items are shown.`),
    gap !== "" && warning(`This report is not searched in full: ${gap}.`),
    passages.length > 0 && element("section", { class: "card passages", tabindex: 0, "aria-label": "Text of the report" },
      passages.map((passage) => element("p", { dir: "auto" }, text(passage)))),
  ];
}
