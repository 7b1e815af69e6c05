import assert from "node:assert/strict";

import { cancel, connect, connectLegacy, queue, reaches, run } from "../support/clients.js";
import { CANCELLED, COMPLETED, FAILED, PROBE, STARTED } from "../support/documents.js";
import { scenario } from "../support/lab.js";

const FOREVER_MS = 600_000;

const ids = (list) => list.map(({ externalId }) => externalId);
const outcomes = (events) => events.map(({ trainState, attempt, willRetry }) => [trainState, attempt, willRetry]);

scenario("a worker's jobs are seen once each on the hub and on an API process", "postgres", async (start) => {
  const [hub, api] = [await start("hub"), await start("api")];
  const listeners = [];
  for (const socket of [connect(hub), connect(api)]) {
    listeners.push({ started: await socket.subscribe(STARTED), completed: await socket.subscribe(COMPLETED) });
  }
  // The first is larger than a PostgreSQL notification can be.
  const notes = ["é👩‍🚀".repeat(5000), ...Array.from({ length: 19 }, (_, n) => `note ${n}`)];
  const jobs = [];
  for (const note of notes) jobs.push(await queue(hub, { key: "fleet", note }));
  await reaches(api, jobs[0].externalId, "PENDING");

  await start("worker");
  for (const { completed } of listeners) await completed.atLeast(jobs.length);
  // A repeat of any of those would come before the events of these: one from the worker, one from each server.
  const last = [await queue(hub, { key: "last" }), await run(hub, { key: "last" }), await run(api, { key: "last" })];

  const expected = ids([...jobs, ...last]).sort();
  for (const { started, completed } of listeners) {
    const events = await completed.atLeast(expected.length);
    assert.deepEqual(ids(events).sort(), expected);
    assert.deepEqual(ids(await started.atLeast(expected.length)).sort(), expected);
    for (const [index, job] of jobs.entries()) {
      const { metadataId, trainName, trainState, output } = events.find((event) => event.externalId === job.externalId);
      assert.deepEqual([metadataId, trainName, trainState], [job.metadataId, "probe", "COMPLETED"]);
      assert.equal(JSON.parse(output).note, notes[index]);
    }
  }
});

/** The process that serves: beside a worker on PostgreSQL, and alone on SQLite. */
async function deploy(start, kind) {
  if (kind === "sqlite") return start("all", "--retry-delay", "0");
  const hub = await start("hub");
  await start("worker", "--retry-delay", "0");
  return hub;
}

for (const kind of ["postgres", "sqlite"]) {
  scenario("each failed attempt is an event that says whether another follows", kind, async (start) => {
    const lab = await deploy(start, kind);
    const failed = await connect(lab).subscribe(FAILED);
    const { externalId } = await queue(lab, { key: "doomed", failTimes: 99 });
    const events = await failed.atLeast(3);
    assert.deepEqual(outcomes(events), [["FAILED", 1, true], ["FAILED", 2, true], ["FAILED", 3, false]]);
    for (const event of events) {
      assert.deepEqual([event.externalId, event.failureJunction, event.output], [externalId, "misbehave", null]);
      assert.equal(event.failureReason, `probe doomed failed on request, in attempt ${event.attempt}`);
    }
  });

  scenario("cancelling a running job is an event", kind, async (start) => {
    const lab = await deploy(start, kind);
    const socket = connect(lab);
    const [started, cancelled] = [await socket.subscribe(STARTED), await socket.subscribe(CANCELLED)];
    const { externalId } = await queue(lab, { key: "slow", sleepMs: FOREVER_MS });
    await started.atLeast(1);
    assert.equal(await cancel(lab, externalId), true);
    const events = await cancelled.atLeast(1);
    assert.deepEqual([ids(events), outcomes(events)], [[externalId], [["CANCELLED", 1, false]]]);
  });

  scenario("subscribing to a finished job delivers its history, and ends", kind, async (start) => {
    const lab = await deploy(start, kind);
    const { externalId } = await queue(lab, { key: "late", failTimes: 1 });
    await reaches(lab, externalId, "COMPLETED");
    const socket = connect(lab);
    const history = (query) => socket.start(query, { externalId }).all();
    const completed = await history(COMPLETED);
    assert.deepEqual(outcomes(completed), [["COMPLETED", 2, false]]);
    assert.equal(JSON.parse(completed[0].output).key, "late");
    assert.deepEqual(outcomes(await history(FAILED)), [["FAILED", 1, true]]);
    assert.deepEqual(outcomes(await history(STARTED)), [["IN_PROGRESS", 1, false], ["IN_PROGRESS", 2, false]]);
    assert.deepEqual(await history(CANCELLED), []);
  });

  scenario("subscribing right after queueing gets the outcome once", kind, async (start) => {
    const lab = await deploy(start, kind);
    const socket = connect(lab);
    for (let sleepMs = 0; sleepMs < 20; sleepMs++) {
      const { externalId } = await queue(lab, { key: "race", sleepMs });
      assert.deepEqual(ids(await socket.start(COMPLETED, { externalId }).all()), [externalId]);
    }
  });
}

scenario("cancelling a waiting job is an event in another process", "postgres", async (start) => {
  const [api, hub] = [await start("api"), await start("hub")];
  const cancelled = await connect(api).subscribe(CANCELLED);
  const { externalId } = await queue(hub, { key: "waiting" });
  assert.equal(await cancel(hub, externalId), true);
  assert.deepEqual(ids(await cancelled.atLeast(1)), [externalId]);
});

scenario("a failure's event does not quote a panic", "sqlite", async (start) => {
  const lab = await start("all");
  const failed = await connect(lab).subscribe(FAILED);
  await queue(lab, { key: "wild", panic: true });
  assert.equal((await failed.atLeast(1))[0].failureReason, "an internal error occurred");
});

for (const [protocol, open] of [["graphql-transport-ws", connect], ["legacy graphql-ws", connectLegacy]]) {
  scenario(`${protocol} carries subscriptions, mutations and refusals`, "sqlite", async (start) => {
    const lab = await start("all");
    const socket = open(lab);
    const probes = await socket.subscribe(COMPLETED, { trainName: "probe" });
    const others = await socket.subscribe(COMPLETED, { trainName: "another" });

    const mutation = socket.start(PROBE, { input: { key: "over the socket" } });
    await mutation.all();
    const { externalId, output } = mutation.results[0].data.dispatch.probe;
    assert.equal(output.key, "over the socket");
    assert.deepEqual(ids(await probes.atLeast(1)), [externalId]);
    probes.stop();

    const [refusal] = [await socket.start("subscription { noSuchField }").refusal()].flat();
    assert.match(refusal.message, /noSuchField/);

    const job = await queue(lab, { key: "after the refusal" });
    assert.deepEqual(ids(await socket.start(COMPLETED, { externalId: job.externalId }).all()), [job.externalId]);
    assert.deepEqual(await others.atLeast(0), []);
  });
}

for (const kind of ["postgres", "sqlite"]) {
  scenario("SIGTERM with a socket open delivers the running job's outcome and exits cleanly", kind, async (start) => {
    const lab = await start("all");
    const socket = connect(lab);
    const [started, completed] = [await socket.subscribe(STARTED), await socket.subscribe(COMPLETED)];
    const { externalId } = await queue(lab, { key: "in flight", sleepMs: 500 });
    await started.atLeast(1);
    assert.deepEqual(await lab.stop("SIGTERM"), { code: 0, signal: null });
    await socket.closeCode();
    assert.deepEqual(completed.results.map(({ data }) => data.event.externalId), [externalId]);
    assert.equal(lab.log, "");
  });
}

// A client subscribes again after 1001, but never to an operation that the server has completed.
scenario("a shutdown closes sockets as going away, and completes no subscription", "sqlite", async (start) => {
  const lab = await start("api");
  const socket = connect(lab);
  const { externalId } = await queue(lab, { key: "waiting" });
  const subscriptions = [await socket.subscribe(COMPLETED), await socket.subscribe(COMPLETED, { externalId })];
  await lab.stop("SIGTERM");
  assert.deepEqual(
    { code: await socket.closeCode(), completed: subscriptions.map(({ isComplete }) => isComplete) },
    { code: 1001, completed: [false, false] },
  );
});
