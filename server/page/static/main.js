// Events in, requests out, and the views in their places.

import { current, levelShown, opened, question, searching, SWITCHES, withFilter, withKey, withOneMore } from "./state.js";
import { header } from "./header.js";
import { actions, stack, thumbnail } from "./images.js";
import { references } from "./references.js";
import { runLog } from "./runs.js";
import * as views from "./views.js";

const byId = (id) => document.getElementById(id);
const fill = (id, children) => byId(id).replaceChildren(...children.filter(Boolean));
const MILLISECONDS_OF_A_PAUSE = 250;
const MOST_KEYWORDS_OFFERED = 12;
const CONCEPT = /^\s*SR\[/i;
let underWay = new AbortController();
let offering = new AbortController();
let pause;

function afterAPause(action) {
  clearTimeout(pause);
  pause = setTimeout(action, MILLISECONDS_OF_A_PAUSE);
}

async function ask(route, parameters, signal) {
  let response;
  try {
    // From the origin, as an address that was typed with a password in it cannot be fetched.
    response = await fetch(new URL(`page/${route}?${parameters}`, location.origin + location.pathname), { signal });
  } catch {
    throw new Error("The server does not answer.");
  }
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

function showControls(state, asked) {
  if (byId("text").value.trim() !== (state.get("q") ?? "")) byId("text").value = state.get("q") ?? "";
  for (const name of SWITCHES) byId("switches").elements[name].checked = state.has(name);
  fill("chips", views.chips(state));
  fill("mode", views.modes(state));
  fill("trail", views.trail(state));
  const download = (label, format) => views.element("a", { class: "button", href: `page/export?${asked}&format=${format}`, download: "" }, label);
  fill("exports", [download("Export CSV", "csv"), download("Export paths", "paths")]);
  byId("layout").classList.toggle("inside", opened(state).length > 0);
}

async function showFacets(asked, signal) {
  const found = await ask("facets", asked, signal).catch(() => null);
  if (signal.aborted) return;
  fill("timeline", views.timeline(found?.timeline ?? []));
  fill("usual-facets", found ? views.facets(found.values) : [views.element("p", { class: "none" }, "No counts for this search.")]);
}

async function showOwnFacets(state, asked, signal) {
  const of = (name) => ask("values", `${asked}&${new URLSearchParams({ of: name })}`, signal).catch((error) => ({ problem: error.message }));
  const facets = await Promise.all(state.getAll("facet").map(async (name) => views.ownFacet(name, await of(name))));
  if (!signal.aborted) fill("own-facets", facets);
}

// Asks for the header or the results. Returns the elements and the status to show, and the server's answer.
async function load(state, asked, signal) {
  if (state.has("instance")) {
    const found = await ask("header", asked, signal);
    return { content: header(found), status: "The whole header", found };
  }
  const level = levelShown(state);
  const found = await ask("results", asked, signal);
  const picture = level === "series" && found.abilities.pictures && ((ids, patients) => thumbnail(ids.slice(1), patients));
  const content = views.results(found, level, Number(asked.get("offset")), picture);
  return { content, status: views.counted(found.total, level), found };
}

// Asks for the references of what is opened, or else for the remarks. Returns what draws them, given the main answer.
async function askBeside(state, asked, signal) {
  if (opened(state).length) {
    const linked = await ask("references", asked, signal).catch((error) => ({ problem: error.message }));
    return () => references(linked);
  }
  const unknown = [{ sentence: "The server has not said what this search may leave out", change: "", parameters: null }];
  const offers = await ask("remarks", asked, signal).catch(() => unknown);
  return ({ hints }) => views.remarks(offers, hints);
}

function failure(error) {
  const notice = views.notice(error.message, views.element("a", { href: location.search || "?" }, "Try again"));
  notice.setAttribute("role", "alert");
  return { content: [notice], status: "" };
}

async function show() {
  underWay.abort();
  underWay = new AbortController();
  const { signal } = underWay;
  const state = current();
  const asked = question(state);
  showControls(state, asked);
  byId("layout").setAttribute("aria-busy", "true");
  byId("status").textContent = "Searching…";
  const facets = opened(state).length ? null : Promise.all([showFacets(asked, signal), showOwnFacets(state, asked, signal)]);
  const beside = askBeside(state, asked, signal);
  const uids = opened(state).map((name) => state.get(name));
  const patients = state.getAll("patient");
  const { content, status, found } = await load(state, asked, signal).catch(failure);
  if (uids.length > 1 && found?.abilities.pictures) content.unshift(await stack(uids, patients, signal));
  if (signal.aborted) return;
  fill("content", content);
  fill("readings", views.readings(found?.readings ?? []));
  const ids = uids.length && !state.has("instance") && found?.rows[0]?.ids;
  if (ids) byId("exports").prepend(...actions(found.abilities, ids.slice(0, uids.length + 1), patients));
  byId("status").textContent = status;
  await facets;
  const drawBeside = await beside;
  if (signal.aborted) return;
  if (found) byId("content").prepend(...drawBeside(found));
  byId("layout").setAttribute("aria-busy", "false");
  // The link that was followed is gone, and the keyboard would start from the top of the page again.
  if (document.activeElement === document.body) byId("main").focus({ preventScroll: true });
}

// Shows the search at an address. What is typed in one go is one step of the history.
function go(address, { typing = false } = {}) {
  clearTimeout(pause);
  const step = typing && history.state?.typing ? "replaceState" : "pushState";
  if (address !== (location.search || "?")) history[step]({ typing }, "", address);
  if (!typing) {
    byId("filter").reset();
    offering.abort();
    fill("offered", []);
  }
  scrollTo(0, 0);
  show();
}

document.addEventListener("click", (event) => {
  if (event.ctrlKey || event.metaKey || event.shiftKey) return;
  const inRow = getSelection().isCollapsed ? event.target.closest("tr")?.querySelector("a.open") : null;
  const href = (event.target.closest("a") ?? inRow)?.getAttribute("href");
  if (!href?.startsWith("?")) return;
  event.preventDefault();
  go(href);
});

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  go(searching({ q: byId("text").value.trim() }));
});

// One Latin letter begins too many words to be worth a search.
byId("text").addEventListener("input", ({ target, isComposing }) => {
  const q = target.value.trim();
  if (!isComposing && !/^[ -~]$/.test(q)) afterAPause(() => go(searching({ q }), { typing: true }));
});

// Whether the text names an attribute: as a concept, a tag, a private or CSA name, or a complete keyword.
async function isWholeName(name) {
  if (CONCEPT.test(name)) return /\](\.Unit)?$/i.test(name);
  if (/[[#(]|^\d|^CSA\../i.test(name)) return true;
  const lastStep = name.split(".").at(-1).toLowerCase();
  return (await allKeywords()).some((keyword) => keyword.toLowerCase() === lastStep);
}

async function offerValues() {
  offering.abort();
  offering = new AbortController();
  const { signal } = offering;
  const [of, typed, mode] = ["keyword", "value", "mode"].map((id) => byId(id).value.trim());
  const asked = `${question(new URLSearchParams(searching({})))}&${new URLSearchParams({ of, typed: typed.replaceAll("*", "") })}`;
  let found = null;
  if ((await isWholeName(of)) && byId("operator").value === "=") {
    found = await ask("values", asked, signal).catch(() => null);
  }
  if (!signal.aborted) fill("offered", found ? views.offered(found, mode) : []);
}

byId("filter").addEventListener("input", () => afterAPause(offerValues));

byId("filter").addEventListener("submit", (event) => {
  event.preventDefault();
  const [mode, keyword, operator, value] = ["mode", "keyword", "operator", "value"].map((id) => byId(id).value.trim());
  const button = event.submitter?.name;
  if (button === "facet") go(withOneMore("facet", keyword));
  else if (button === "column") go(withKey(keyword));
  else if (!value && operator === "=") go(withFilter(mode, keyword));
  else go(withFilter(mode, keyword + operator + value));
});

byId("switches").addEventListener("change", ({ target }) => {
  go(searching({ q: byId("text").value.trim(), [target.name]: target.checked ? "1" : null }));
});

byId("runs").addEventListener("toggle", async ({ target }) => {
  if (!target.open) return;
  const problem = (error) => [views.element("p", { class: "none" }, error.message)];
  fill("run-log", await ask("runs", "").then(runLog, problem));
});

let keywords;

// All keywords, which are asked for once. After a failure there are none, and the next call asks again.
function allKeywords() {
  keywords ??= ask("keywords", "").catch(() => {
    keywords = undefined;
    return [];
  });
  return keywords;
}

async function offerConcepts(typed) {
  const keys = await ask("concepts", new URLSearchParams({ typed })).catch(() => []);
  if (byId("keyword").value !== typed) return;
  // A browser lists only the options that have the typed text in their value or their label.
  const label = (key) => !key.toLowerCase().includes(typed.toLowerCase()) && `${typed} → ${key}`;
  fill("keywords", keys.map((key) => views.element("option", { value: key, label: label(key) })));
}

byId("keyword").addEventListener("input", async ({ target }) => {
  if (CONCEPT.test(target.value)) return offerConcepts(target.value);
  const all = await allKeywords();
  const split = target.value.lastIndexOf(".") + 1;
  const path = target.value.slice(0, split);
  const typed = target.value.slice(split).toLowerCase();
  const where = (keyword) => keyword.toLowerCase().indexOf(typed);
  const beginning = all.filter((keyword) => where(keyword) === 0);
  const containing = all.filter((keyword) => where(keyword) > 0);
  const best = [...beginning, ...containing].slice(0, MOST_KEYWORDS_OFFERED);
  fill("keywords", best.map((keyword) => views.element("option", { value: path + keyword })));
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, select")) return;
  event.preventDefault();
  byId("text").select();
});

addEventListener("popstate", show);
show();
