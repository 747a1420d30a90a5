// Sends the operator's actions to the study's program, and passes on its questions and refusals.

import { byId, element, fill } from "./dom.js";

export const OFFLINE = "The study's program does not answer. If it has ended, run `neuroverdict study` again and open the new address. What was recorded until then is kept.";

function button(text, onclick) {
  return Object.assign(element("button", "", text), { type: "button", onclick });
}

/** Resolves to what the chosen answer changes in the action, or to null if it was cancelled. */
function ask({ question, answers }) {
  const dialog = byId("question");
  return new Promise((resolve) => {
    const answer = (changes) => () => {
      resolve(changes);
      dialog.close();
    };
    fill("question-text", question);
    byId("answers").replaceChildren(...answers.map(([text, changes]) => button(text, answer(changes))), button("Cancel", answer(null)));
    dialog.oncancel = () => resolve(null);
    dialog.showModal();
    // The Enter key that sent the form must not answer too.
    byId("answers").lastChild.focus();
  });
}

/** Resolves to { done, refusal }. An action whose question was cancelled has neither. */
export async function send(action) {
  const reply = await fetch("act", { method: "POST", body: JSON.stringify(action) }).catch(() => null);
  if (!reply?.ok) return { done: false, refusal: (await reply?.text()) ?? OFFLINE };
  if (reply.status === 204) return { done: true, refusal: "" };
  const changes = await ask(await reply.json());
  return changes ? send({ ...action, ...changes, confirmed: true }) : { done: false, refusal: "" };
}

// The second click of a double click would undo the first, or land on what has taken its place.
document.addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest("#study button")) {
    event.preventDefault();
    event.stopPropagation();
  }
}, true);

// The space bar is the participant's response key, and must press no button that was clicked last.
for (const type of ["keydown", "keyup"]) {
  document.addEventListener(type, (event) => {
    if (event.key === " " && !byId("visit").hidden && event.target.matches("button, select, body")) event.preventDefault();
  }, true);
}
