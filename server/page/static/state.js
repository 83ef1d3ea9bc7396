// The address bar holds the whole search. Every change is a new address, so Back works and links can be shared.

export const LEVELS = ["patient", "study", "series", "instance"];
export const SWITCHES = ["case_sensitive", "accent_sensitive", "fuzzy"];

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
    for (const one of [value].flat()) if (one !== null && one !== "") state.append(name, one);
  }
  return `?${state}`;
}

// A changed search starts from the top again.
export function searching(changes) {
  return address({ study: null, series: null, instance: null, ...changes });
}

export function withKey(key) {
  const date = "StudyDate=";
  const others = current().getAll("key").filter((one) => one !== key && !(key.startsWith(date) && one.startsWith(date)));
  return searching({ key: [...others, key] });
}

// What the server is asked. An opened study or series shows all that it holds, whatever found it.
export function question(state) {
  const inside = opened(state);
  const asked = new URLSearchParams(inside.length ? "" : state);
  for (const level of inside) asked.append("key", `${OPENED[level]}=${state.get(level)}`);
  asked.set("level", levelShown(state));
  asked.set("offset", state.get("offset") ?? "0");
  return asked;
}
