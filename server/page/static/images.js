// What retrieval adds to the page: thumbnails, a series to scroll through, a download, and a link to a viewer.

import { element } from "./views.js";

const STEPS = ["studies", "series", "instances"];
const FIELDS = ["PatientID", "StudyInstanceUID", "SeriesInstanceUID"];
const PIXELS_OF_A_STEP = 40;

// From the origin, as an address that was typed with a password in it cannot be fetched.
function resource(uids, rest) {
  const path = uids.map((uid, at) => `/${STEPS[at]}/${encodeURIComponent(uid)}`).join("");
  return new URL(`dicomweb${path}${rest}`, location.origin + location.pathname).href;
}

export function thumbnail(uids) {
  const image = element("img", { src: resource(uids, "/thumbnail"), alt: "", loading: "lazy" });
  const frame = element("span", { class: "thumbnail" }, image);
  image.addEventListener("error", () => frame.replaceChildren("No picture"));
  return frame;
}

// `ids` are the PatientID and the UIDs of a study or a series.
export function actions({ files, viewer }, ids) {
  const value = (name) => ids[FIELDS.indexOf(name)];
  const isComplete = viewer && FIELDS.every((name) => value(name) || !viewer.includes(`{${name}}`));
  const href = isComplete && viewer.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(value(name)));
  const zip = resource(ids.slice(1), "?accept=application/zip");
  return [
    files && element("a", { class: "button", href: zip, download: "" }, `Download ${ids.length > 2 ? "series" : "study"} as ZIP`),
    href && element("a", { class: "button", href, target: "_blank", rel: "noreferrer" }, "Open in viewer"),
  ].filter(Boolean);
}

async function framesIn([study, series, instance], signal) {
  const only = instance ? `?${new URLSearchParams({ SOPInstanceUID: instance })}` : "";
  const response = await fetch(resource([study, series], `/instances${only}`), { signal, headers: { accept: "application/dicom+json" } });
  const first = (answer, tag) => answer[tag]?.Value?.[0];
  const images = response.status === 200 ? (await response.json()).filter((answer) => first(answer, "00280010")) : [];
  return images.flatMap((answer) => Array.from({ length: Math.min(Number(first(answer, "00280008")) || 1, 1e5) },
    (_, at) => resource([study, series, first(answer, "00080018")], `/frames/${at + 1}/rendered`)));
}

// One picture is loaded at a time, so a fast hand skips those in between.
export async function stack(uids, signal) {
  const frames = await framesIn(uids, signal).catch(() => []);
  if (!frames.length) return false;
  const image = element("img", { alt: "", draggable: "false" });
  const slider = element("input", { type: "range", min: 1, max: frames.length, value: (frames.length >> 1) + 1, "aria-label": "Image" });
  const [caption, problem] = [element("span", {}), element("p", { hidden: "" })];
  let isLoading = false;
  function show() {
    const wanted = frames[slider.value - 1];
    caption.textContent = image.alt = `Image ${slider.value} of ${frames.length}`;
    if (!isLoading && image.src !== wanted) [isLoading, image.src] = [true, wanted];
  }
  async function loaded({ type }) {
    if (type === "error") problem.textContent = await fetch(image.src).then((why) => why.text(), () => "The server does not answer.");
    [isLoading, image.hidden, problem.hidden] = [false, type === "error", type !== "error"];
    show();
  }
  for (const type of ["load", "error"]) image.addEventListener(type, loaded);
  slider.addEventListener("input", show);
  const screen = element("div", { class: "screen" }, image, problem);
  let turned = 0;
  screen.addEventListener("wheel", (event) => {
    if (frames.length < 2) return;
    event.preventDefault();
    if (Math.abs((turned += event.deltaY)) < PIXELS_OF_A_STEP && !event.deltaMode) return;
    [slider.valueAsNumber, turned] = [slider.valueAsNumber + Math.sign(turned), 0];
    show();
  });
  show();
  return element("figure", { class: "card stack" }, screen, element("figcaption", {}, frames.length > 1 && slider, caption));
}
