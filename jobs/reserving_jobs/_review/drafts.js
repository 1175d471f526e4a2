// The draft as the browser sees it: its tab, what is typed, news from others, and saving.

const NEWS_MILLISECONDS = 4000;

// A reload keeps the tab's name. A duplicated tab finds none, since it is put back only on leaving.
const tab = sessionStorage.getItem("tab") ?? Math.random().toString(36).slice(2);
sessionStorage.removeItem("tab");
addEventListener("pagehide", () => sessionStorage.setItem("tab", tab));
addEventListener("pageshow", () => sessionStorage.removeItem("tab"));

let stamp = "";
let filing = {};

document.addEventListener("shown", ({ detail: state }) => {
  stamp = state.stamp;
  document.title = document.querySelector("h1").textContent = state.title;
  if (state.problem) say(state.problem, true);
});

// News

async function catchUp() {
  if ((await request("news")).stamp === stamp) return;
  enqueue(
    async () => {
      // A refusal that is being read must not vanish.
      const { textContent, className } = byId("message");
      await show(await request("show"));
      say(textContent, className === "alarm");
    },
    () => {
      place = {};
      send("show");
    },
  );
}

let isAsking = false;
async function askForNews() {
  if (isAsking || document.hidden || !stamp) return;
  isAsking = true;
  // The next thing that the user does will say what is wrong.
  await catchUp().catch(() => {});
  isAsking = false;
}
setInterval(askForNews, NEWS_MILLISECONDS);
addEventListener("focus", askForNews);

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button[data-request]");
  if (button) send(button.dataset.request, JSON.parse(button.dataset.message ?? "{}"));
});

// What is typed into a form outlasts new panels, other lines and a reload, until it is sent.

const typed = JSON.parse(sessionStorage.getItem("typed") ?? "{}");
const FORMS = "form[data-action]";
const formKey = (form) => JSON.stringify([place.portfolio, place.line, place.part, form.dataset.action]);

function remember(key, values) {
  if (values) typed[key] = values;
  else delete typed[key];
  sessionStorage.setItem("typed", JSON.stringify(typed));
}

document.addEventListener("input", ({ target }) => {
  const form = target.closest(FORMS);
  if (!form) return;
  const isTyped = [...form.querySelectorAll("input")].some((field) => field.value !== field.defaultValue);
  remember(formKey(form), isTyped && Object.fromEntries(new FormData(form)));
});

function restoreTyped(panel) {
  for (const form of panel.querySelectorAll(FORMS)) {
    for (const [name, value] of Object.entries(typed[formKey(form)] ?? {})) {
      if (form.elements[name]) form.elements[name].value = value;
    }
  }
}

const formsUnderWay = new Set();

function sendForm(form) {
  const key = formKey(form);
  if (formsUnderWay.has(key)) return;
  formsUnderWay.add(key);
  const action = { ...JSON.parse(form.dataset.action), ...Object.fromEntries(new FormData(form)) };
  enqueue(async () => {
    try {
      const state = await request("change", { action });
      if (!state.problem) remember(key, null);
      await show(state);
    } finally {
      formsUnderWay.delete(key);
    }
  });
}

// The second click of a double click, or a held key, would meet whatever has taken the first one's place.

function isRepeated(event) {
  const control = event.target.closest("button, input");
  if (!control || ["undo", "redo"].includes(control.id)) return false;
  if (event.type === "click") return event.detail > 1 && control.matches("button");
  return event.repeat && (event.key === "Enter" || (event.key === " " && control.matches("button")));
}

function swallow(event) {
  event.preventDefault();
  event.stopImmediatePropagation();
}

for (const type of ["click", "keydown"]) {
  document.addEventListener(type, (event) => isRepeated(event) && swallow(event), true);
}

// A withdrawal names a row of the list that was clicked, so it holds only for that list.
document.addEventListener(
  "click",
  (event) => {
    const button = event.target.closest("button[data-action]");
    const action = button && JSON.parse(button.dataset.action);
    if (action?.kind !== "withdraw") return;
    swallow(event);
    send("change", { action, version: listedVersion });
  },
  true,
);

let listedVersion = "";
document.addEventListener("shown", ({ detail: state }) => (listedVersion = state.version));

// Saving

async function preview(allTabs) {
  try {
    const answer = await request("preview", { all_tabs: allTabs });
    filing = answer.filing;
    fillAll(answer.panels);
  } finally {
    // Whatever has stopped it, or has changed it, is then on the page too.
    if ((await request("news")).stamp !== stamp) await show(await request("show"));
  }
}

/** Ctrl+S in the middle of a form means that its entry is wanted too. */
function openSaving() {
  for (const form of document.querySelectorAll(FORMS)) {
    if (!(formKey(form) in typed)) continue;
    if (!form.reportValidity()) return say("Complete or empty what you have typed, and then save.", true);
    sendForm(form);
  }
  enqueue(async () => {
    const waiting = Object.keys(typed).map((key) => JSON.parse(key));
    // The reason why it was refused is on the page.
    if (waiting.some(([portfolio, line, part]) => portfolio === place.portfolio && line === place.line && part === place.part) && byId("message").className === "alarm") return;
    if (byId("save").disabled) return;
    await preview(false);
    const lines = [...new Set(waiting.map(([, line]) => line))].join(", ");
    byId("save-problem").textContent = lines && `What you typed for ${lines} and did not add is not part of this.`;
    if (!byId("save-dialog").open) byId("save-dialog").showModal();
  });
}

const sayInDialog = (problem) => (byId("save-problem").textContent = problem);

document.addEventListener("change", ({ target }) => {
  if (target.id === "all-tabs") enqueue(() => preview(target.checked), sayInDialog);
});

function save(form) {
  const previewed = filing;
  enqueue(async () => {
    if (!byId("save-dialog").open) return;
    let state;
    try {
      state = await request("save", { comment: form.elements.comment.value, ...previewed });
    } catch (error) {
      await preview(previewed.all_tabs).catch(() => {});
      throw error;
    }
    form.reset();
    byId("save-dialog").close();
    await show(state);
    say(state.outcome);
  }, sayInDialog);
}
