// The layer's history: every edit, with its author and what it did to each mark.

import { request } from "../api.js";
import { byId, element } from "./dom.js";
import { spanOf } from "./marks.js";
import { select } from "./selection.js";
import { address, on } from "./state.js";
import { reveal } from "./view.js";
import { describe } from "./words.js";

const [PAGE, CHANGES_SHOWN] = [40, 20];
const [panel, list, more] = [byId("panel-history"), byId("edits"), byId("more-edits")];

function line({ key, before, after }) {
  const words = before && after ? `${describe(before)} → ${describe(after)}` : after ? `Added ${describe(after)}` : `Deleted ${describe(before)}`;
  const click = () => {
    select({ cursor: (after ?? before).start_s, selected: after ? key : null });
    reveal(...spanOf(after ?? before));
  };
  return element("li", {}, element("button", { type: "button", class: "plain", click }, words));
}

function entry({ author, at, summary, changes: all }) {
  const changes = all.filter(({ before, after }) => before || after);
  const when = new Date(at).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
  const title = element("summary", {}, summary || `${changes.length} changes`, element("div", { class: "muted" }, `${author} · ${when}`));
  const rest = changes.length > CHANGES_SHOWN && element("li", {}, `and ${changes.length - CHANGES_SHOWN} more`);
  return element("details", {}, title, element("ul", {}, changes.slice(0, CHANGES_SHOWN).map(line), rest));
}

async function load(offset = 0) {
  if (panel.hidden) return;
  try {
    const { items, count } = await request(address("edits", { limit: PAGE, offset }));
    list[offset ? "append" : "replaceChildren"](...items.map(entry));
    if (!count) list.append(element("p", { class: "muted" }, "Nobody has edited this layer yet."));
    more.hidden = offset + PAGE >= count;
  } catch (error) {
    list.replaceChildren(element("p", { class: "notice error" }, error.message));
  }
}

export function startHistory() {
  panel.addEventListener("shown", () => load());
  on("saved", () => load());
  more.addEventListener("click", () => load(list.children.length));
}
