// The overview's script. As on a line's page, all figures and all HTML come from the server.

let showsAll = false;
// A panel that has not changed is left alone, with what the user has typed or opened in it.
const shown = {};

function fill(panels = {}) {
  for (const [id, html] of Object.entries(panels)) {
    if (shown[id] === html) continue;
    byId(id).innerHTML = shown[id] = html;
    for (const link of byId(id).querySelectorAll("a[data-place]")) {
      link.href = `/line${location.search}${link.dataset.place}`;
    }
  }
}

async function refresh() {
  fill((await post("overview", { search: byId("search").value, shows_all: showsAll })).panels);
}

/** The controls stay off until the page is new, so that a second click does nothing. */
function act(name, message, controls) {
  controls.forEach((control) => (control.disabled = true));
  enqueue(async () => {
    try {
      const answer = await post(name, message);
      fill(answer.panels);
      say(answer.message ?? "");
    } finally {
      // A refusal often means that somebody else has acted, which the page must then show.
      await refresh().finally(() => controls.forEach((control) => (control.disabled = false)));
    }
  });
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  // After a quick answer, a double click's second half would land on the next entry's button.
  if (button && event.detail > 1) return event.preventDefault();
  if (button?.dataset.mark) return act("mark", JSON.parse(button.dataset.mark), [button]);
  if (button?.id !== "all") return;
  showsAll = true;
  enqueue(refresh);
});

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target;
  const name = event.submitter?.dataset.request ?? form.dataset.request;
  if (!name) return;
  const message = { ...JSON.parse(form.dataset.message ?? "{}"), ...Object.fromEntries(new FormData(form)) };
  act(name, message, [...form.querySelectorAll("button:enabled")]);
});

let typed = 0;
byId("search").addEventListener("input", () => {
  const mine = ++typed;
  enqueue(() => mine === typed && refresh());
});

// Also when the browser comes back to the page that it has kept, since others act meanwhile.
window.addEventListener("pageshow", () => enqueue(refresh));
document.addEventListener("visibilitychange", () => document.hidden || enqueue(refresh));
