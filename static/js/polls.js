// htmx goes on polling while the page that a poll was sent on to loads, and each further answer starts that load anew.
// In Firefox, a page that takes longer than the wait between two polls would never open. So such a poll stops.

/** @typedef {{ elt: Element, xhr: XMLHttpRequest, requestConfig: { verb: string } }} Exchange The detail of an htmx event. */

/** @type {WeakSet<Element>} */
let ended = new WeakSet();

/**
 * Note a poll whose answer leads to another page, or reloads this one. A form is left alone, as a person sends it.
 * @param {Exchange} exchange
 */
export function noteAnswer({ elt, xhr, requestConfig }) {
  const leadsOn = xhr.getResponseHeader("HX-Redirect") || xhr.getResponseHeader("HX-Refresh");
  if (leadsOn && requestConfig.verb === "get") ended.add(elt);
}

/** @param {Element} element */
export function hasEnded(element) {
  return ended.has(element);
}

/** Start the polls of a page that the person has come back to, so that it shows no old progress. */
export function resumePolls() {
  ended = new WeakSet();
}
