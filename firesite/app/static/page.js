// What every page does: send its forms and buttons, show the replies, and watch the study's run.
// A reply has `parts` of HTML by element id, or a page to `go` to, or an `error`. It is then passed
// on as the event "reply", and a change in the study's marks as the event "mark".

const SECONDS_BETWEEN_LOOKS = { busy: 0.4, idle: 2 };
const marks = {};
const latestHtml = new WeakMap();
let queue = Promise.resolve();
let waiting = 0;
let nextLook;

/** The query that goes with every request, such as the map's view. A page may set it. */
export const shared = { query: () => "" };

/** Send one request, and return its JSON. A failure gives `{error}`. */
export async function ask(address, options = {}) {
  try {
    const response = await fetch(address, { ...options, headers: { Accept: "application/json" } });
    const isJson = response.headers.get("Content-Type")?.includes("json");
    const reply = isJson ? await response.json() : { error: await response.text() };
    document.getElementById("offline").hidden = response.status !== 403;
    return reply;
  } catch {
    document.getElementById("offline").hidden = false;
    return { error: "firesite does not answer." };
  }
}

/** Send a request after those before it, and show its reply. `source` is where an error belongs. */
export function send(address, values, source) {
  document.body.setAttribute("aria-busy", true);
  waiting += 1;
  queue = queue.then(async () => {
    const target = new URL(address, location);
    for (const pair of new URLSearchParams(shared.query())) target.searchParams.set(...pair);
    const reply = await ask(target, values && { method: "POST", body: new URLSearchParams(values) });
    try {
      show(reply, source);
    } finally {
      waiting -= 1;
      if (!waiting && !reply.go) document.body.removeAttribute("aria-busy");
    }
    if (values) look();
    return reply;
  });
  const sent = queue;
  queue = queue.catch(reportError);
  return sent;
}

function show(reply, source) {
  if (source) showError(source, reply.error ?? "", reply.row);
  if (reply.go) {
    document.querySelector(".edited")?.classList.remove("edited");
    location.assign(reply.go);
  }
  for (const [id, html] of Object.entries(reply.parts ?? {})) replace(document.getElementById(id), html);
  if (reply.map) Object.assign(marks, reply.marks);
  document.dispatchEvent(new CustomEvent("reply", { detail: reply }));
}

/** Show an error in the nearest place for one, and mark the row that it names. */
export function showError(source, message, row) {
  let around = source.isConnected ? source : document.querySelector("main");
  while (around.parentElement && !around.querySelector(":scope > .error, :scope > .go-on > .error")) around = around.parentElement;
  const place = around.querySelector(":scope > .error, :scope > .go-on > .error") ?? document.querySelector(".error");
  if (!place) return;
  place.textContent = message;
  around.querySelector("tr.wrong")?.classList.remove("wrong");
  const wrong = row && around.querySelector("tbody")?.rows[row - 1];
  wrong?.classList?.add("wrong");
  if (message) (wrong || place).scrollIntoView({ block: wrong ? "center" : "nearest" });
}

/** Replace an element's content. What is unfolded stays so, and so do the focus and half-typed text. */
function replace(element, html) {
  if (!element || (element.id === "strip" && latestHtml.get(element) === html)) return;
  latestHtml.set(element, html);
  const nameOf = (control) => control.id || control.getAttribute("aria-label") || control.textContent;
  const focused = element.contains(document.activeElement) ? nameOf(document.activeElement) : null;
  const unfolded = [...element.querySelectorAll("details[open][id]")].map(({ id }) => id);
  const typed = [...element.querySelectorAll("input[id]")].filter((input) => input.value !== input.defaultValue);
  element.innerHTML = html;
  for (const id of unfolded) document.getElementById(id)?.setAttribute("open", "");
  for (const { id, value, defaultValue } of typed) {
    const input = document.getElementById(id);
    if (input?.defaultValue === defaultValue) input.value = value;
  }
  if (focused === null) return;
  const controls = [...element.querySelectorAll("button:enabled, input, select, a, summary")];
  const same = element.id !== "tool" && controls.find((control) => nameOf(control) === focused);
  (same || element.querySelector("[tabindex='-1']") || controls[0])?.focus({ preventScroll: Boolean(same) });
}

/** Ask where the study stands, now and then again and again. */
async function look() {
  if (!document.body.dataset.status) return;
  clearTimeout(nextLook);
  const reply = await ask(document.body.dataset.status);
  if (reply.parts) replace(document.getElementById("strip"), reply.parts.strip);
  for (const [name, value] of Object.entries(reply.marks ?? {})) {
    const isNews = name in marks && JSON.stringify(marks[name]) !== JSON.stringify(value);
    if (isNews && (waiting || (name === "draft" && value < marks.draft))) continue;
    marks[name] = value;
    if (!isNews) continue;
    if (document.body.dataset.reloadsOn.split(" ").includes(name)) return location.reload();
    document.dispatchEvent(new CustomEvent("mark", { detail: { name, value } }));
  }
  clearTimeout(nextLook);
  nextLook = setTimeout(look, 1000 * SECONDS_BETWEEN_LOOKS[reply.busy ? "busy" : "idle"]);
}

/** Send some files in pieces, after the server has agreed to their names and sizes. */
async function upload(input) {
  const files = [...input.files];
  const { upload: address, then } = input.dataset;
  const bar = input.closest("section")?.querySelector("progress");
  input.value = "";
  document.body.setAttribute("aria-busy", true);
  waiting += 1;
  const listing = files.flatMap(({ name, size }) => [["name", name], ["size", size]]);
  const begun = await ask(address, { method: "POST", body: new URLSearchParams(listing) });
  let { error } = begun;
  for (const file of files) {
    for (let offset = 0; offset < file.size && !error; offset += begun.piece) {
      if (bar) Object.assign(bar, { hidden: false, value: offset / file.size });
      const query = new URLSearchParams({ upload: begun.upload, name: file.name, offset });
      ({ error } = await ask(`${address}?${query}`, { method: "PUT", body: file.slice(offset, offset + begun.piece) }));
    }
  }
  waiting -= 1;
  bar?.removeAttribute("value");
  if (error) {
    showError(input, error);
    if (!waiting) document.body.removeAttribute("aria-busy");
  } else {
    await send(then, { upload: begun.upload }, input);
  }
  if (bar) bar.hidden = true;
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (form.hasAttribute("data-plain")) return;
  event.preventDefault();
  if (form.classList.contains("sending")) return; // a double click adds one change
  form.classList.add("sending");
  const values = new URLSearchParams(new FormData(form));
  const address = form.getAttribute("action");
  const isPost = form.getAttribute("method") === "post";
  await (isPost ? send(address, values, form) : send(`${address}?${values}`, null, form));
  form.classList.remove("sending");
});

document.addEventListener("click", async ({ target }) => {
  const button = target.closest("button[data-post], button[data-get]");
  if (!button || button.classList.contains("sending")) return;
  const { post, get, values } = button.dataset;
  button.classList.add("sending");
  await send(post ?? get, post && JSON.parse(values), button);
  button.classList.remove("sending");
});

document.addEventListener("toggle", ({ target }) => target.open && target.dataset.get && send(target.dataset.get, null, target), true);
document.addEventListener("change", ({ target }) => target.dataset.upload && target.files.length && upload(target));
document.addEventListener("input", ({ target }) => target.closest("[data-asks-before-leaving]")?.classList.add("edited"));
addEventListener("beforeunload", (event) => document.querySelector(".edited") && event.preventDefault());
Object.assign(marks, JSON.parse(document.body.dataset.marks ?? "{}"));
look();
