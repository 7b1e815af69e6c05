// The checks of scripts/check-release find what they are there to find.

import assert from "node:assert/strict";
import { test } from "node:test";

import { audit } from "../release/audit.js";
import { helpOf, missingOffers } from "../release/flags.js";
import { built } from "../support/examples.js";

test("a command, flag, variable or value that has gone from a real help text is missed", () => {
  for (const [program, from, to, expected] of [
    ["trax", /^ {2}cron /m, "  when ", ["command cron"]],
    ["trax", "--tz <", "--zone <", ["cron --tz VALUE"]],
    ["trax", /--sql {2}/, "--sql <FILE>", ["migrate --sql"]],
    ["trax", "-V, ", "    ", ["-V for --version"]],
    ["trax", /^ {2}<EXPR>/m, "", ["cron argument 1"]],
    ["trax", ", openapi]", "]", ["generate --type VALUE: openapi"]],
    ["trax-lab", "env: TRAX_LISTEN", "env: LISTEN", ["--listen VALUE: $TRAX_LISTEN"]],
    ["trax-lab", "- hub:", "- centre:", ["--role VALUE: hub"]],
    ["trax-lab", "      --role", "      --new <N>\n      --role", []],
  ]) {
    const help = helpOf(built(program));
    assert.deepEqual(missingOffers(help, (words) => help(words).replace(from, to)), expected);
  }
});

test("a help text in which nothing is found is no pass", () => {
  assert.throws(() => missingOffers(() => "", () => ""), /cannot be read/);
});

test("a job that was lost or repeated is found", () => {
  const faults = (states, events) => {
    const outcomes = states.map((state) => ({ id: "a", state }));
    return audit([{ key: "1", id: "a", attempts: 2 }], outcomes, events.map((event) => ({ event, key: "1" })));
  };
  const [states, events] = [["failed", "completed"], ["stage", "start", "start"]];
  assert.deepEqual(faults(states, events), []);
  assert.deepEqual(faults(["failed"], events), ["job 1 has the outcomes [failed], not [failed, completed]"]);
  assert.deepEqual(faults(states, ["start"]), ["job 1 started 1 times, not 2"]);
  assert.deepEqual(faults(states, [...events, "start"]), ["job 1 started 3 times, not 2"]);
  assert.deepEqual(faults(states, [...events, "stage"]), ["job 1 repeated a stage that was checkpointed"]);
});
