// The address bar holds the whole search. Every change is a new address, so Back works and links can be shared.

export const LEVELS = ["patient", "study", "series", "instance"];
export const SWITCHES = ["case_sensitive", "accent_sensitive", "fuzzy"];
// Options that only a link turns on, with the words for them.
export const OPTIONS = {
  literal: "Taken literally",
  text_ignore_case: "Descriptions in any case",
  text_ignore_accents: "Descriptions with any accents",
  multiple_value_matching: "With all values of a list",
  functional_groups: "In functional groups too",
  include_rejected: "With rejected instances",
};
export const DEMANDS = { has: "Has", lacks: "Lacks", any: "Any of", referenced_by: "Referenced by", refers_to: "Refers to" };

// What has been opened, from the top, with the key that selects it.
const OPENED = { study: "StudyInstanceUID", series: "SeriesInstanceUID", instance: "SOPInstanceUID" };

export function current() {
  return new URLSearchParams(location.search);
}

export function opened(state) {
  return Object.keys(OPENED).filter((level) => state.has(level));
}

export function levelShown(state) {
  const deepest = opened(state).at(-1);
  if (deepest) return LEVELS[Math.min(LEVELS.indexOf(deepest) + 1, LEVELS.length - 1)];
  return LEVELS.includes(state.get("level")) ? state.get("level") : "study";
}

// The address of this search with some parameters replaced. null removes one; a list gives several.
export function address(changes) {
  const state = current();
  state.delete("offset");
  for (const [name, value] of Object.entries(changes)) {
    state.delete(name);
    for (const text of [value].flat()) {
      if (text !== null && text !== "") state.append(name, text);
    }
  }
  return `?${state}`;
}

// The address of a changed search, which closes whatever was opened.
export function searching(changes) {
  return address({ study: null, series: null, instance: null, patient: null, order: null, ...changes });
}

export function withKey(key) {
  const isDate = (text) => text.startsWith("StudyDate=");
  const isReplaced = (existing) => existing === key || (isDate(key) && isDate(existing));
  const kept = current().getAll("key").filter((existing) => !isReplaced(existing));
  return searching({ key: [...kept, key] });
}

export function withOneMore(name, value) {
  return searching({ [name]: [...current().getAll(name).filter((existing) => existing !== value), value] });
}

// The address with one more filter. `mode` is "key", or a demand, which may name the group to extend, as in "has:0".
export function withFilter(mode, key) {
  if (mode === "key") return withKey(key);
  const [demand, at] = mode.split(":");
  const groups = current().getAll(demand);
  const quoted = /[\s'"]/.test(key) ? `'${key.replaceAll("'", `'"'"'`)}'` : key;
  if (at) groups[at] = `${groups[at]} ${quoted}`;
  else groups.push(quoted);
  return searching({ [demand]: groups });
}

// The search for one value of an attribute. `lacking` is the server's way to ask for none.
export function withValue(name, value, mode = "key", lacking = name) {
  if (value === null) return withOneMore("lacks", lacking);
  const state = current();
  if (!/[*?]/.test(value) || state.has("literal")) return withFilter(mode, `${name}=${value}`);
  // Taking keys literally would also disarm the wild cards of the others, and a ? matches a star too.
  const hasWildCards = ["key", ...Object.keys(DEMANDS)].some((kind) => /[*?]/.test(state.getAll(kind).join()));
  if (hasWildCards) return withFilter(mode, `${name}=${value.replaceAll("*", "?")}`);
  return `${withFilter(mode, `${name}=${value}`)}&literal=1`;
}

// What the server is asked. An opened study or series shows all that it holds of the row's patients, whatever found it.
export function question(state) {
  const inside = opened(state);
  const asked = new URLSearchParams(inside.length ? "" : state);
  for (const level of inside) asked.append("key", `${OPENED[level]}=${state.get(level)}`);
  if (inside.length) for (const key of state.getAll("patient")) asked.append("patient", key);
  if (inside.length && state.has("order")) asked.set("sort", state.get("order"));
  if (state.has("include_rejected")) asked.set("include_rejected", "1");
  asked.set("level", levelShown(state));
  asked.set("offset", state.get("offset") ?? "0");
  return asked;
}
