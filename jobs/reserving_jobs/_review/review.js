// Sends what the user does to the server, and shows the panels that come back.
// All figures and all HTML are made there, so this script only deals with focus and order.

const CONTROLS = "button, input";
const SLOW_PANELS = ["development", "tail", "methods"];
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

let place = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
let version = "";
let newestView = 0;
let isReplacing = false;

function request(name, message = {}) {
  return post(name, { ...place, version, tab, ...message });
}

// Panels

/** What identifies a control from one version of its panel to the next. */
function focusKey(control) {
  const cell = control.closest("td, th");
  if (!cell) return control.dataset.focus;
  const tables = [...control.closest("[id]").querySelectorAll("table")];
  return [tables.indexOf(cell.closest("table")), cell.parentElement.rowIndex, cell.cellIndex].join();
}

function fill(id, html) {
  const panel = byId(id);
  const focused = panel.contains(document.activeElement) ? document.activeElement : null;
  const key = focused && focusKey(focused);
  const isTyping = focused?.matches("input[data-action]") && focused.value !== focused.defaultValue;
  const isAllSelected = focused?.selectionStart === 0 && focused.selectionEnd === focused.value.length;
  const caret = [focused?.selectionStart, focused?.selectionEnd];
  const scrolled = [...panel.querySelectorAll(".scroll")].map((box) => [box.scrollLeft, box.scrollTop]);
  // A field that is removed while it has the focus reports a change.
  isReplacing = true;
  panel.innerHTML = html;
  isReplacing = false;
  restoreTyped(panel);
  panel.querySelectorAll(".scroll").forEach((box, n) => scrolled[n]?.some(Boolean) && box.scrollTo(...scrolled[n]));
  for (const table of panel.querySelectorAll("table.heat")) {
    table.querySelectorAll(CONTROLS).forEach((control, n) => (control.tabIndex = n ? -1 : 0));
  }
  if (!focused) return;
  const controls = [...panel.querySelectorAll("button, input, select")];
  const successor = controls.find((control) => focusKey(control) === key) ?? controls[0];
  isReplacing = true;
  successor?.focus({ preventScroll: true });
  isReplacing = false;
  if (!successor?.matches("input[data-action]")) return;
  if (isTyping) successor.value = focused.value;
  if (isAllSelected) successor.select();
  else successor.setSelectionRange(...caret);
}

function fillAll(panels) {
  for (const [id, html] of Object.entries(panels)) fill(id, html);
  keepHeadingsInSight();
}

/** The headings of a table that has slid under the bar stay just below the bar. */
function keepHeadingsInSight() {
  const bar = document.querySelector(".bar").offsetHeight;
  const boxes = [...document.querySelectorAll("main .scroll")];
  const covered = boxes.map((box) => Math.max(0, bar - box.getBoundingClientRect().top));
  document.documentElement.style.setProperty("--bar", `${bar}px`);
  boxes.forEach((box, n) => box.querySelector("thead")?.style.setProperty("top", `${covered[n]}px`));
}

/** Brings a control out from under the bar, its table's headings and its fixed column. */
function reveal(control) {
  const cell = control.closest("td, th");
  const heading = cell.closest("table").tHead?.offsetHeight ?? 0;
  const column = cell.cellIndex ? cell.parentElement.cells[0].offsetWidth : 0;
  cell.style.scrollMargin = `${heading + 4}px 4px 4px ${column + 4}px`;
  cell.scrollIntoView({ block: "nearest", inline: "nearest" });
  keepHeadingsInSight();
}

/** A hidden tab paints nothing, so this also ends by itself. */
function nextPaint() {
  return new Promise((done) => {
    requestAnimationFrame(() => setTimeout(done));
    setTimeout(done, 50);
  });
}

async function show(state) {
  ({ place, version } = state);
  // What is still being worked out is for the figures that these replace.
  newestView++;
  // The figures come first, since a large table of link ratios takes the browser much longer.
  const { figures, ...others } = state.panels;
  fill("figures", figures);
  if (!("places" in others)) await nextPaint();
  history.replaceState(null, "", `#${new URLSearchParams(place)}`);
  for (const [id, isEnabled] of Object.entries(state.enabled)) byId(id).disabled = !isEnabled;
  // Another line's tail and methods must not be taken for this one's, even for a moment.
  if ("places" in state.panels) SLOW_PANELS.forEach((id) => fill(id, ""));
  fillAll(others);
  say("");
  document.dispatchEvent(new CustomEvent("shown", { detail: state }));
  showAlternatives();
}

async function showAlternatives() {
  const view = ++newestView;
  SLOW_PANELS.forEach((id) => byId(id).setAttribute("aria-busy", "true"));
  try {
    const published = await request("publication");
    if (view !== newestView) return;
    fillAll(published.panels);
    const { panels } = await request("alternatives");
    if (view !== newestView) return;
    // The server gives up for a newer request, which may have been refused or come from another tab.
    if (!("methods" in panels)) return enqueue(() => view === newestView && void showAlternatives());
    fillAll(panels);
    SLOW_PANELS.forEach((id) => byId(id).setAttribute("aria-busy", "false"));
  } catch (error) {
    if (view === newestView) say(error.message, true);
  }
}

// What the user does

function send(name, message) {
  enqueue(async () => show(await request(name, message)));
}

async function showClaims({ amounts, origin, age }) {
  byId("claims").textContent = "Reading the claims from the source…";
  byId("claims-dialog").showModal();
  try {
    fillAll((await request("claims", { cell: { amounts, origin, age } })).panels);
  } catch (error) {
    byId("claims").textContent = error.message;
  }
}

function sendField(field) {
  if (field.value === field.defaultValue) return;
  const action = { ...JSON.parse(field.dataset.action), [field.name]: field.value };
  const before = field.defaultValue;
  field.defaultValue = field.value;
  enqueue(
    async () => show(await request("change", { action })),
    (problem) => {
      // What is refused must not stay on the page as if it held.
      field.value = field.defaultValue = before;
      say(problem, true);
    },
  );
}

const COMMANDS = { undo: () => send("undo"), redo: () => send("redo"), save: openSaving };

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (!button) return;
  if (button.id in COMMANDS) return COMMANDS[button.id]();
  if ("closes" in button.dataset) return button.closest("dialog").close();
  if (!button.dataset.action) return;
  const action = JSON.parse(button.dataset.action);
  if (action.kind === "claims") showClaims(action);
  else send("change", { action });
});

document.addEventListener("change", ({ target }) => {
  if (isReplacing) return;
  const key = target.dataset.place;
  if (!key) return;
  const name = JSON.parse(target.selectedOptions[0].dataset.name);
  const reset = { portfolio: { line: null, part: null, triangle: "" }, part: { triangle: "" } };
  const wanted = { ...reset[key], [key]: name };
  enqueue(
    async () => show(await request("show", wanted)),
    (problem) => {
      target.value = target.querySelector("[selected]").value;
      say(problem, true);
    },
  );
});

// A field whose text was carried into a new panel reports no change, so leaving it must send it.
document.addEventListener("focusout", ({ target }) => {
  if (!isReplacing && target.matches("input[data-action]") && document.hasFocus()) sendField(target);
});

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target;
  if (form.id === "save-form") return save(form);
  sendForm(form);
});

// The keyboard. A table is one stop for Tab, and the arrows move within it.

function neighbour(control, [down, right]) {
  const cell = control.closest("td, th");
  const rows = cell.closest("table").rows;
  let [row, column] = [cell.parentElement.rowIndex + down, cell.cellIndex + right];
  for (; rows[row]?.cells[column]; row += down, column += right) {
    const cells = rows[row].cells;
    // In a table of two columns a row's one control may be in either.
    const found = (cells.length === 2 && down ? rows[row] : cells[column]).querySelector(CONTROLS);
    if (found) return found;
  }
  return null;
}

/** Goes on to the next field, so that what is typed next replaces its text. */
function enter(field) {
  sendField(field);
  const next = neighbour(field, field.closest("[data-enter=down]") ? ARROWS.ArrowDown : ARROWS.ArrowRight);
  (next ?? field).focus({ preventScroll: true });
  (next ?? field).select();
}

function movesWithinText(field, [, right]) {
  const end = right > 0 ? field.value.length : 0;
  return right !== 0 && !(field.selectionStart === end && field.selectionEnd === end);
}

function shortcut(event) {
  const key = event.key.toLowerCase();
  if (key === "s") return "save";
  // While text is being typed, undo is the field's own.
  if (event.target.matches("input") && event.target.value !== event.target.defaultValue) return null;
  if (key === "y" || (key === "z" && event.shiftKey)) return "redo";
  return key === "z" ? "undo" : null;
}

document.addEventListener("keydown", (event) => {
  const { target } = event;
  if (document.querySelector("dialog[open]")) return;
  const isField = target.matches("input[data-action]");
  if (event.ctrlKey || event.metaKey) {
    const command = shortcut(event);
    if (!command) return;
    event.preventDefault();
    if (isField) sendField(target);
    return COMMANDS[command]();
  }
  if (isField && event.key === "Enter") return enter(target);
  const direction = ARROWS[event.key];
  if (!direction || !target.closest("table.heat") || (isField && movesWithinText(target, direction))) return;
  event.preventDefault();
  neighbour(target, direction)?.focus({ preventScroll: true });
});

document.addEventListener("focusin", ({ target }) => {
  const table = target.closest("table.heat");
  if (!table) return;
  table.querySelectorAll('[tabindex="0"]').forEach((control) => (control.tabIndex = -1));
  target.tabIndex = 0;
  // Under a pressed pointer the table must not move.
  if (!isReplacing && !target.matches(":active")) reveal(target);
});

for (const event of ["scroll", "resize"]) addEventListener(event, keepHeadingsInSight);

// An address may name a line that this review does not have.
enqueue(
  async () => show(await request("show")),
  () => {
    place = {};
    send("show");
  },
);
