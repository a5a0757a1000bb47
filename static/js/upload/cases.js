// Puts the names of this tab's own files beside the cases of an upload.

import { knownNames, learnNames } from "./names.js";

const MOST_SHOWN = 3;
const finder = document.querySelector("#name-finder");

function namesOf(files, known) {
  const lookUp = (file) => known[file.split(":").slice(0, 2).join(":")] ?? known[file.split(":")[0]];
  const found = (archive) => files.filter((file) => file.endsWith("archive") === archive).map(lookUp).filter(Boolean);
  const own = found(false);
  // Cases may have a file in common, such as an empty one: those that only this case has name it best.
  const unique = own.filter((names) => names.length === 1);
  return (unique.length ? unique : own.length ? own : found(true)).map((names) => names.slice(0, MOST_SHOWN).join(" = "));
}

function showNames() {
  const known = knownNames();
  let unnamed = false;
  for (const cell of document.querySelectorAll("[data-files]")) {
    const names = namesOf(cell.dataset.files.trim().split(" "), known);
    unnamed ||= !names.length;
    if (!names.length) continue;
    cell.textContent = names.length > 1 ? `${names[0]} and ${names.length - 1} more` : names[0];
    cell.title = names.join("\n");
  }
  if (finder) finder.hidden = !unnamed;
}

finder?.addEventListener("change", async ({ target }) => {
  finder.ariaBusy = "true";
  await learnNames(new Map([...target.files].map((file) => [file.webkitRelativePath || file.name, file])));
  finder.ariaBusy = "false";
  showNames();
});
document.addEventListener("htmx:afterSwap", showNames);
showNames();
