// What the overview and a line's page share: requests to the server, in order, and their messages.
"use strict";

const token = new URLSearchParams(location.search).get("token");
const byId = (id) => document.getElementById(id);
// Each request waits for the one before it, so that quick clicks apply in their order.
let queue = Promise.resolve();

async function post(name, message) {
  let response;
  try {
    response = await fetch(`/${name}`, {
      method: "POST",
      headers: { "content-type": "application/json", "x-review-token": token },
      body: JSON.stringify(message),
    });
  } catch {
    throw new Error("The review has ended. Start it again with `reserving review`.");
  }
  if (response.status === 401) askToSignIn();
  if (response.headers.get("content-type") !== "application/json") {
    throw new Error(response.status === 500 ? "This is a fault of the program: see its output." : await response.text());
  }
  const answer = await response.json();
  if (answer.error) throw new Error(answer.error[0].toUpperCase() + answer.error.slice(1));
  return answer;
}

function say(text, isProblem = false) {
  byId("message").textContent = text;
  byId("message").className = isProblem ? "alarm" : "";
}

function enqueue(work, onProblem = (text) => say(text, true)) {
  queue = queue.then(work).catch((error) => onProblem(error.message));
}

