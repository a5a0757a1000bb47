// What every page does: explain terms, ask before a dangerous step, and say when a request fails.
import { csrfToken } from "./api.js";
import { hasEnded, noteAnswer, resumePolls } from "./polls.js";
import { forgetSending, isBeingSent, prepareToSend } from "./sending.js";

export function toast(text, level = "error") {
  document.querySelector(".toast")?.remove();
  const notice = Object.assign(document.createElement("p"), { className: `notice toast ${level}`, textContent: text });
  notice.setAttribute("role", "alert");
  document.body.append(notice);
  setTimeout(() => notice.remove(), 8000);
}

function explain(event) {
  document.querySelector(".tip")?.remove();
  const term = event.target.closest?.("[data-tip]");
  if (!term) return;
  const tip = Object.assign(document.createElement("div"), { className: "tip", id: "tip", textContent: term.dataset.tip });
  tip.setAttribute("role", "tooltip");
  term.setAttribute("aria-describedby", "tip");
  (term.closest("dialog") ?? document.body).append(tip);
  const box = term.getBoundingClientRect();
  const below = box.bottom + tip.offsetHeight + 12 < innerHeight;
  tip.style.left = `${Math.max(8, Math.min(box.left, innerWidth - 320))}px`;
  tip.style.top = `${below ? box.bottom + 6 : box.top - tip.offsetHeight - 6}px`;
}

for (const type of ["mouseover", "focusin", "scroll"]) document.addEventListener(type, explain);

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.confirm ?? event.target.dataset.confirm;
  if (isBeingSent(event.target) || (question && !confirm(question))) event.preventDefault();
  else if (!event.defaultPrevented && event.target.getAttribute("method") === "post") prepareToSend(event.target, csrfToken());
});
addEventListener("pageshow", forgetSending);

document.addEventListener("change", (event) => {
  if (event.target.form && "submitOnChange" in event.target.form.dataset) event.target.form.requestSubmit();
});

document.addEventListener("htmx:configRequest", (event) => {
  event.detail.headers["X-CSRFToken"] = csrfToken();
});
document.addEventListener("htmx:beforeOnLoad", (event) => noteAnswer(event.detail));
document.addEventListener("htmx:beforeRequest", (event) => hasEnded(event.detail.elt) && event.preventDefault());
addEventListener("pageshow", (event) => event.persisted && resumePolls());
document.addEventListener("htmx:sendError", () => toast("The server cannot be reached. Check the connection."));
document.addEventListener("htmx:responseError", (event) => {
  toast(`The server answered with error ${event.detail.xhr.status}. Reload the page and try again.`);
});
