import assert from "node:assert/strict";

import { auditServer } from "graphql-http";

import { executions, post, queue, reaches, request, run } from "../support/clients.js";
import { ANY_QUERY, PROBE } from "../support/documents.js";
import { scenario, until } from "../support/lab.js";

const ODD_TEXT = ["", "\"quoted\" \\ 'x'; -- $1 %s", "line\r\nbreak\t\u2028", "\ufeffé 漢字 👩‍🚀 \u202eabc", "nul \0 \\u0000"];

scenario("the GraphQL-over-HTTP audit finds no MUST or SHOULD failure", "sqlite", async (start) => {
  const results = await auditServer({ url: (await start("all")).url });
  const binding = results.filter(({ name }) => /^(MUST|SHOULD)/.test(name));
  assert.ok(binding.length >= 30, `only ${binding.length} audits ran`);
  assert.deepEqual(binding.filter(({ status }) => status !== "ok").map(({ name, reason }) => `${name}: ${reason}`), []);
});

for (const kind of ["postgres", "sqlite"]) {
  scenario("a run returns its output, and odd text as it came", kind, async (start) => {
    const lab = await start("all");
    for (const note of ODD_TEXT) {
      const { externalId, metadataId, workQueueId, output } = await run(lab, { key: "run", note, number: -7 });
      assert.deepEqual(output, { key: "run", attempt: 1, note, number: -7 });
      assert.equal(workQueueId, null);
      assert.equal((await reaches(lab, externalId, "COMPLETED")).id, metadataId);
    }
  });

  scenario("a queued job keeps its priority and odd text", kind, async (start) => {
    const lab = await start("all");
    for (const note of ODD_TEXT) {
      const { externalId, workQueueId, output } = await queue(lab, { key: "queued", note }, 7);
      assert.equal(output, null);
      assert.ok(Number.isInteger(workQueueId));
      const record = await reaches(lab, externalId, "COMPLETED");
      assert.equal(record.priority, 7);
      assert.equal(JSON.parse(record.output).note, note);
    }
  });

  // JSON.parse and JSON.stringify would round these, so they are written and read as text.
  scenario("a Long beyond 2^53 keeps every digit", kind, async (start) => {
    const lab = await start("all");
    for (const digits of ["9007199254740993", "9223372036854775807", "-9223372036854775808"]) {
      const exact = new RegExp(`"number":\\s*${digits}[,}]`);
      const send = (mode) => {
        const body = JSON.stringify({ query: PROBE, variables: { mode, input: { key: "long", number: "DIGITS" } } });
        return post(lab, body.replace('"DIGITS"', digits));
      };
      assert.match(await (await send("RUN")).text(), exact);
      const { externalId } = (await (await send("QUEUE")).json()).data.dispatch.probe;
      assert.match((await reaches(lab, externalId, "COMPLETED")).output, exact);
    }
  });

  scenario("cursors page through every execution once, newest first", kind, async (start) => {
    const lab = await start("api");
    const ids = [];
    for (const key of "abcde") ids.unshift((await queue(lab, { key })).metadataId);
    let afterId;
    for (const expected of [ids.slice(0, 2), ids.slice(2, 4), ids.slice(4)]) {
      const page = await executions(lab, { take: 2, afterId });
      assert.deepEqual(page.items.map(({ id }) => id), expected);
      assert.deepEqual([page.totalCount, page.isEstimatedCount], [5, false]);
      afterId = page.nextCursor;
    }
    assert.equal(afterId, null);
  });
}

scenario("a train's failure names its junction and its job", "sqlite", async (start) => {
  const lab = await start("all");
  const { data, errors } = await request(lab, PROBE, { input: { key: "doomed", failTimes: 1 } });
  assert.deepEqual(data, { dispatch: { probe: null } });
  assert.equal(errors.length, 1);
  const [{ message, path, extensions }] = errors;
  assert.match(message, /probe doomed failed on request/);
  assert.deepEqual(path, ["dispatch", "probe"]);
  assert.deepEqual([extensions.code, extensions.junction], ["TRAX_TRAIN_ERROR", "misbehave"]);
  assert.equal((await reaches(lab, extensions.externalId, "FAILED")).id, extensions.metadataId);
});

scenario("a panic reaches the log and not the client", "sqlite", async (start) => {
  const lab = await start("all");
  const response = await request(lab, PROBE, { input: { key: "wild", panic: true } });
  assert.equal(response.errors[0].extensions.code, "TRAX_TRAIN_ERROR");
  assert.doesNotMatch(JSON.stringify(response), /panicked|\.rs/);
  await until("the panic to be logged", () => lab.log.includes("probe wild panicked on request"));
  assert.equal((await run(lab, { key: "next" })).output.key, "next");
});

scenario("invalid input names its field, and runs nothing", "sqlite", async (start) => {
  const lab = await start("all");
  for (const [variables, field] of [
    [{ input: {} }, "input.key"],
    [{ input: { key: "k", sleepMs: 2 ** 31 } }, "input.sleepMs"],
    [{ input: { key: "k", number: 1.5 } }, "input.number"],
    [{ input: { key: "k", colour: "red" } }, "input.colour"],
    [{ input: { key: "k" }, mode: "LATER" }, "mode"],
    [{ input: { key: "k" }, mode: "QUEUE", priority: 32 }, "priority"],
  ]) {
    const { errors } = await (await post(lab, JSON.stringify({ query: PROBE, variables }))).json();
    assert.deepEqual(errors.map(({ extensions }) => [extensions.code, extensions.field]), [["TRAX_INVALID_INPUT", field]]);
  }
  assert.equal((await executions(lab)).totalCount, 0);
});

scenario("an invalid operation is refused, and runs nothing", "sqlite", async (start) => {
  const lab = await start("all");
  const probes = Array.from({ length: 26 }, (_, n) => `p${n}: probe(input: { key: "k" }) { externalId }`);
  for (const [body, limit] of [
    [{ query: "{" }, undefined],
    [{ query: "{ noSuchField }" }, undefined],
    [{ query: "subscription { onTrainStarted { externalId } }" }, undefined],
    [{ query: `mutation { dispatch { ${probes.join(" ")} } }` }, 25],
    [Array(11).fill({ query: ANY_QUERY }), 10],
  ]) {
    const response = await post(lab, JSON.stringify(body));
    const [{ extensions }] = (await response.json()).errors;
    assert.deepEqual([response.status, extensions.code, extensions.limit], [400, "TRAX_INVALID_OPERATION", limit]);
  }
  assert.equal((await executions(lab)).totalCount, 0);
});

scenario("the health probe answers", "postgres", async (start) => {
  const response = await fetch((await start("api")).healthUrl);
  assert.deepEqual([response.status, await response.json()], [200, { status: "Healthy" }]);
});
