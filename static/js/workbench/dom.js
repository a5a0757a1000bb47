// Building elements. Text always stays text.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

// What just happened, for the eye and for screen readers.
export function say(text, warning = false) {
  Object.assign(byId("said"), { textContent: text, title: text, className: warning ? "warning" : "" });
}

export function showPanel(name) {
  for (const tab of document.querySelectorAll("[data-panel]")) {
    const shown = tab.dataset.panel === name;
    tab.setAttribute("aria-pressed", shown);
    byId(`panel-${tab.dataset.panel}`).hidden = !shown;
  }
  byId(`panel-${name}`).dispatchEvent(new Event("shown"));
}
