import assert from "node:assert/strict";
import { test } from "node:test";

import { hasEnded, noteAnswer, resumePolls } from "../../static/js/polls.js";

function answered(headers, verb = "get") {
  const elt = {};
  noteAnswer({ elt, xhr: { getResponseHeader: (name) => headers[name] ?? null }, requestConfig: { verb } });
  return elt;
}

test("only a poll that is sent on or reloaded ends", () => {
  const polls = [answered({ "HX-Redirect": "/runs/1/" }), answered({ "HX-Refresh": "true" }), answered({})];
  assert.deepEqual(polls.map(hasEnded), [true, true, false]);
  assert.equal(hasEnded(answered({ "HX-Refresh": "true" }, "post")), false);
});

test("coming back to the page starts its polls again", () => {
  const poll = answered({ "HX-Redirect": "/runs/1/" });
  resumePolls();
  assert.equal(hasEnded(poll), false);
});
