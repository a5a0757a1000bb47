// Freezing and importing take a while: say so, and let a second click do nothing.

let waiting = false;

document.addEventListener("submit", (event) => {
  if (waiting) return event.preventDefault();
  const words = event.submitter?.dataset.waiting;
  if (!words) return;
  waiting = true;
  event.submitter.textContent = words;
  event.submitter.setAttribute("aria-busy", "true");
});

addEventListener("pageshow", (event) => event.persisted && location.reload());
