// Replaces a released trax-lab with the current one on PostgreSQL, under load, as a rolling deploy does.

import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";

import pg from "pg";

import { data } from "../support/clients.js";
import { databases, startLab, until } from "../support/lab.js";
import { audit } from "./audit.js";

/** How many jobs each process must start before the deploy takes its next step. */
const JOBS_PER_STEP = 300;
const CALLERS = 8;
const CALL_GAP_MS = 15;
/** Reading the journal more often would take a core from the processes. */
const READ_GAP_MS = 200;
const MAX_JOBS = 100_000;
/** Its children are probes, which a released process knows by name and must leave alone. */
const CHILDREN = 200;
const SAGA = `mutation { dispatch { sagaProbe(input: { key: "saga", waitMs: 0, children: ${CHILDREN} }) { externalId } } }`;

const isChild = ({ event, key }) => event === "start" && key.startsWith("saga-");

/** Gives a summary and the faults that it found. */
export async function upgrade(released, current) {
  const deferred = [];
  const defer = (action) => deferred.unshift(action);
  try {
    const database = await databases.postgres();
    defer(database.remove);
    const folder = await mkdtemp(join(tmpdir(), "trax-upgrade-"));
    defer(() => rm(folder, { recursive: true }));
    const client = new pg.Client(database.url);
    await client.connect();
    defer(() => client.end());

    const journal = join(folder, "journal");
    const flags = ["--workers", "8", "--retry-delay", "1", "--every", "1", "--journal", journal];
    const start = (program, role) => startLab(program, database.url, role, flags, defer);
    const load = new Load();
    // After a failure the labs are stopped first. The calls that this breaks must not hide that failure.
    defer(() => load.stop().catch(() => {}));
    const processes = await deploy({ released, current, start, load, journal });
    return await verdict({ client, jobs: await load.stop(), journal, processes });
  } finally {
    for (const action of deferred) await action();
  }
}

async function deploy({ released, current, start, load, journal }) {
  const oldHub = await start(released, "all");
  const oldWorker = await start(released, "worker");
  load.start(oldHub);
  await untilAllWork(journal, [oldHub, oldWorker]);

  const newHub = await start(current, "all"); // It migrates the database.
  await untilAllWork(journal, [oldHub, oldWorker, newHub]);

  // A released process must also start on the migrated database, as after a crash or a rollback.
  await oldWorker.stop("SIGTERM");
  const restarted = await start(released, "worker");
  await load.moveTo(newHub);
  await data(newHub, SAGA);
  await until("the saga's children", async () => (await readJournal(journal)).some(isChild));
  await untilAllWork(journal, [oldHub, restarted, newHub]);

  await Promise.all([oldHub.stop("SIGTERM"), restarted.stop("SIGTERM")]);
  await untilAllWork(journal, [newHub]);
  return [oldHub, oldWorker, restarted, newHub];
}

async function untilAllWork(journal, processes) {
  const from = (await readJournal(journal)).length;
  for (const lab of processes) {
    await until(`process ${lab.pid} to run jobs`, async () => {
      if (lab.exit || lab.log) throw new Error(`process ${lab.pid} is in trouble: ${lab.log || "it has ended"}`);
      await pause(READ_GAP_MS);
      const lines = (await readJournal(journal)).slice(from);
      return lines.filter(({ event, pid }) => event === "start" && pid === lab.pid).length >= JOBS_PER_STEP;
    });
  }
}

async function verdict({ client, jobs, journal, processes }) {
  const unfinished = "SELECT 1 FROM trax.work_queue WHERE manifest_id IS NULL LIMIT 1";
  await until("the queue to empty", async () => (await client.query(unfinished)).rowCount === 0);
  const outcomes = await client.query("SELECT replace(external_id::text, '-', '') AS id, state FROM trax.metadata ORDER BY attempt");
  const repeated = await client.query("SELECT run_at FROM trax.metadata WHERE manifest_id IS NOT NULL GROUP BY run_at HAVING count(*) > 1");
  const faults = [
    ...audit(jobs, outcomes.rows, await readJournal(journal)),
    ...sagaFaults(await readJournal(journal), processes.at(-1)),
    ...repeated.rows.map((row) => `the slot at ${row.run_at.toISOString()} fired twice`),
    ...processes.filter((lab) => lab.log).map((lab) => `process ${lab.pid} logged: ${lab.log}`),
  ];
  return { summary: `${jobs.length} jobs acknowledged, ${outcomes.rowCount} attempts recorded`, faults };
}

function sagaFaults(lines, current) {
  const children = lines.filter(isChild);
  return [
    children.length !== CHILDREN && `the saga's ${CHILDREN} children started ${children.length} times`,
    children.some(({ pid }) => pid !== current.pid) && "a released process ran a workflow's job",
    !lines.some(({ event }) => event === "ship") && "the saga did not ship",
  ].filter(Boolean);
}

async function readJournal(path) {
  const lines = (await readFile(path, "utf8")).split("\n").slice(0, -1);
  return lines.map((line) => line.split(" ")).map(([event, key, pid]) => ({ event, key, pid: Number(pid) }));
}

/** Callers that queue plain, checkpointed and limited jobs through one process. One job in 19 fails once. */
class Load {
  #jobs = [];
  #sent = 0;
  #callers = Promise.resolve([]);
  #target;

  start(lab) {
    this.#target = lab;
    this.#callers = Promise.allSettled(Array.from({ length: CALLERS }, () => this.#call()));
  }

  async moveTo(lab) {
    await this.stop();
    this.start(lab);
  }

  /** Gives the jobs that were acknowledged. It fails if a call has failed. */
  async stop() {
    this.#target = undefined;
    const failure = (await this.#callers).find((caller) => caller.status === "rejected");
    this.#callers = Promise.resolve([]);
    if (failure) throw new Error("a job was refused", { cause: failure.reason });
    return this.#jobs;
  }

  async #call() {
    while (this.#target && this.#sent < MAX_JOBS) {
      const number = this.#sent++;
      const train = number % 20 === 0 ? "limitedProbe" : number % 4 === 0 ? "stagedProbe" : "probe";
      const [key, failTimes] = [String(number), Number(number % 19 === 0)];
      const input = `{ key: "${key}", sleepMs: ${number % 10}, failTimes: ${failTimes} }`;
      const { dispatch } = await data(this.#target, `mutation { dispatch { ${train}(input: ${input}, mode: QUEUE) { externalId } } }`);
      this.#jobs.push({ key, id: dispatch[train].externalId.replaceAll("-", ""), attempts: failTimes + 1 });
      await pause(CALL_GAP_MS);
    }
  }
}
