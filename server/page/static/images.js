// What retrieval adds to the page: thumbnails, a series to scroll through, a download, and a link to a viewer.

import { element } from "./views.js";

const STEPS = ["studies", "series", "instances"];
const FIELDS = ["PatientID", "StudyInstanceUID", "SeriesInstanceUID"];
const PIXELS_OF_A_STEP = 40;
const MOST_FRAMES = 100_000;
const SOP_INSTANCE_UID = "00080018";
const NUMBER_OF_FRAMES = "00280008";
const ROWS = "00280010";

// The URL of a DICOMweb resource. It is built from the origin, as an address that was typed with a password in it cannot be fetched.
// With `patients`, it leads only to the instances of the patients who have these keys.
function resource(uids, rest, patients = []) {
  const path = uids.map((uid, at) => `/${STEPS[at]}/${encodeURIComponent(uid)}`).join("");
  const url = new URL(`dicomweb${path}${rest}`, location.origin + location.pathname);
  if (patients.length) url.searchParams.set("patientkey", patients.join());
  return url.href;
}

export function thumbnail(uids, patients) {
  const image = element("img", { src: resource(uids, "/thumbnail", patients), alt: "", loading: "lazy" });
  const frame = element("span", { class: "thumbnail" }, image);
  image.addEventListener("error", () => frame.replaceChildren("No picture"));
  return frame;
}

// The buttons for downloading and viewing. `ids` are the PatientID and the UIDs of a study or a series.
export function actions({ files, viewer }, ids, patients) {
  const value = (name) => ids[FIELDS.indexOf(name)];
  const buttons = [];
  if (files) {
    const href = resource(ids.slice(1), "?accept=application/zip", patients);
    const level = ids.length > 2 ? "series" : "study";
    buttons.push(element("a", { class: "button", href, download: "" }, `Download ${level} as ZIP`));
  }
  // A viewer would load the whole study, with the other patients' instances.
  if (viewer && !patients.length && FIELDS.every((name) => value(name) || !viewer.includes(`{${name}}`))) {
    const href = viewer.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(value(name)));
    buttons.push(element("a", { class: "button", href, target: "_blank", rel: "noreferrer" }, "Open in viewer"));
  }
  return buttons;
}

// The URL of a picture of each frame in a series or an instance.
async function framesIn([study, series, instance], patients, signal) {
  const only = instance ? `?${new URLSearchParams({ SOPInstanceUID: instance })}` : "";
  const response = await fetch(resource([study, series], `/instances${only}`, patients), { signal, headers: { accept: "application/dicom+json" } });
  const first = (answer, tag) => answer[tag]?.Value?.[0];
  if (response.status !== 200) return [];
  const urls = [];
  for (const answer of await response.json()) {
    if (!first(answer, ROWS)) continue;
    const uids = [study, series, first(answer, SOP_INSTANCE_UID)];
    const count = Math.min(Number(first(answer, NUMBER_OF_FRAMES)) || 1, MOST_FRAMES);
    for (let number = 1; number <= count; number++) urls.push(resource(uids, `/frames/${number}/rendered`));
  }
  return urls;
}

// A figure for scrolling through the images. One is loaded at a time, so fast scrolling skips those in between.
export async function stack(uids, patients, signal) {
  const frames = await framesIn(uids, patients, signal).catch(() => []);
  if (!frames.length) return false;
  const image = element("img", { alt: "", draggable: "false" });
  const slider = element("input", { type: "range", min: 1, max: frames.length, value: Math.floor(frames.length / 2) + 1, "aria-label": "Image" });
  const caption = element("span", {});
  const problem = element("p", { hidden: "" });
  let isLoading = false;
  function show() {
    const wanted = frames[slider.value - 1];
    image.alt = `Image ${slider.value} of ${frames.length}`;
    caption.textContent = image.alt;
    if (!isLoading && image.src !== wanted) {
      isLoading = true;
      image.src = wanted;
    }
  }
  async function loaded({ type }) {
    const hasFailed = type === "error";
    if (hasFailed) problem.textContent = await fetch(image.src).then((why) => why.text(), () => "The server does not answer.");
    isLoading = false;
    image.hidden = hasFailed;
    problem.hidden = !hasFailed;
    show();
  }
  for (const type of ["load", "error"]) image.addEventListener(type, loaded);
  slider.addEventListener("input", show);
  const screen = element("div", { class: "screen" }, image, problem);
  let turned = 0;
  screen.addEventListener("wheel", (event) => {
    if (frames.length < 2) return;
    event.preventDefault();
    turned += event.deltaY;
    if (Math.abs(turned) < PIXELS_OF_A_STEP && !event.deltaMode) return;
    slider.valueAsNumber += Math.sign(turned);
    turned = 0;
    show();
  });
  show();
  return element("figure", { class: "card stack" }, screen, element("figcaption", {}, frames.length > 1 && slider, caption));
}
