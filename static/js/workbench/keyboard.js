// From keys and buttons to commands, and the list of keys.

import { commands } from "./commands.js";
import { byId, element } from "./dom.js";

const SIGNS = { ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓", Escape: "Esc", Delete: "Del", PageDown: "PgDn", PageUp: "PgUp", Backspace: "⌫" };
const REPEATING = ["Moving about", "Looking"];
const byKey = new Map(commands.flatMap((command) => command.keys.map((key) => [key, command])));
const written = (key) => key.replace("Shift+", "⇧").replace(/[A-Z][a-zA-Z]+$/, (name) => SIGNS[name] ?? name);

function commandFor(event) {
  const altGraph = event.getModifierState("AltGraph");
  const control = (event.ctrlKey || event.metaKey) && !altGraph;
  // Digits go by their place, as Shift and many layouts put other signs on them.
  const digit = !altGraph && !event.altKey && event.code.match(/^Digit(\d)$/)?.[1];
  const key = event.key === " " ? "Space" : event.key.length === 1 ? event.key.toUpperCase() : event.key;
  if (control) return byKey.get(`Ctrl+${event.shiftKey ? "Shift+" : ""}${key}`);
  if (event.altKey && !altGraph && /^[A-Z]$/.test(key)) return undefined;
  if (digit) return byKey.get(`${event.shiftKey ? "Shift+" : ""}${digit}`) ?? (key === digit ? undefined : byKey.get(key));
  return (event.shiftKey && byKey.get(`Shift+${key}`)) || byKey.get(key);
}

function press(event) {
  const { target } = event;
  if (document.querySelector("dialog[open]")) return;
  if (target.closest("input:not([type=checkbox]), select, textarea, #inspector")) {
    if (event.key === "Escape") byId("plot").focus();
    return;
  }
  const activates = ["Enter", " "].includes(event.key) && target.closest("button, a, summary, input");
  if (activates && !(event.key === "Enter" && target.closest("#mark-rows"))) return;
  const command = commandFor(event);
  if (!command) return;
  event.preventDefault();
  if (event.repeat && !REPEATING.includes(command.group) && !["undo", "redo"].includes(command.name)) return;
  command.action({ shift: event.shiftKey, alt: event.altKey });
}

function listKeys() {
  for (const group of new Set(commands.map((command) => command.group))) {
    const rows = commands
      .filter((command) => command.group === group)
      .flatMap(({ keys, help }) => [element("dt", {}, keys.slice(0, 2).map((key) => element("kbd", {}, written(key)))), element("dd", {}, help)]);
    byId("key-groups").append(element("section", {}, element("h3", {}, group), element("dl", {}, rows)));
  }
}

export function startKeyboard() {
  document.addEventListener("keydown", press);
  for (const button of document.querySelectorAll("[data-command]")) {
    const { keys, help, action } = commands.find((command) => command.name === button.dataset.command);
    button.title = `${help} (${written(keys[0])})`;
    if ("key" in button.dataset) button.prepend(element("kbd", {}, written(keys[0])));
    button.addEventListener("click", (event) => {
      button.closest("details")?.removeAttribute("open");
      if (event.detail) byId("plot").focus({ preventScroll: true }); // after a click, the keys go on working
      action({ shift: event.shiftKey, alt: false });
    });
  }
  listKeys();
}
