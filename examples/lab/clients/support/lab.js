// Scratch databases and trax-lab processes. Each is removed when its test ends.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { setTimeout as pause } from "node:timers/promises";

import pg from "pg";

const PATIENCE_MS = 30_000;
const POLL_MS = 10;

function setting(name, meaning) {
  assert.ok(process.env[name], `Set ${name} to ${meaning}, or run scripts/test.`);
  return process.env[name];
}

/** Waits until `condition` gives something truthy, and returns that. */
export async function until(what, condition) {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    const result = await condition();
    if (result) return result;
    assert.ok(Date.now() < deadline, `timed out waiting for ${what}`);
    await pause(POLL_MS);
  }
}

async function administer(server, statement) {
  const client = new pg.Client(server);
  await client.connect();
  try {
    await client.query(statement);
  } finally {
    await client.end();
  }
}

/** Each makes an empty database, and gives its `url` and a way to `remove` it. */
export const databases = {
  async postgres() {
    const server = setting("TRAX_TEST_POSTGRES", "the URL of a PostgreSQL server");
    const name = `clients_${randomUUID().replaceAll("-", "")}`;
    await administer(server, `CREATE DATABASE ${name}`);
    const url = new URL(server);
    url.pathname = name;
    return { url: url.href, remove: () => administer(server, `DROP DATABASE ${name} WITH (FORCE)`) };
  },

  async sqlite() {
    const folder = await mkdtemp(join(tmpdir(), "trax-clients-"));
    return { url: `sqlite://${join(folder, "lab.db")}`, remove: () => rm(folder, { recursive: true }) };
  },
};

/** Resolves once the process is ready. A worker has no `url`. */
export async function startLab(program, database, role, flags, defer) {
  const child = spawn(program, ["--role", role, ...flags], {
    env: { ...process.env, DATABASE_URL: database, TRAX_LISTEN: "127.0.0.1:0" },
    stdio: ["ignore", "pipe", "pipe"],
  });
  await once(child, "spawn");
  const lab = { pid: child.pid, log: "", exit: undefined };
  const lines = [];
  createInterface(child.stdout).on("line", (line) => lines.push(line));
  // `log` leaves out the notice at start-up, which is no trouble.
  child.stderr.setEncoding("utf8").on("data", (text) => (lab.stderr = (lab.stderr ?? "") + text));
  child.stderr.on("data", (text) => (lab.log = (lab.log + text).replace(/^.* INFO trax::security.*\n/m, "")));
  child.on("close", (code, signal) => (lab.exit = { code, signal }));
  lab.stop = (signal) => {
    child.kill(signal);
    return until(`the ${role} process to exit`, () => lab.exit);
  };
  defer(() => lab.stop("SIGKILL"));

  await until(`the ${role} process to start`, () => lab.exit ?? lines.includes("ready"));
  assert.equal(lab.exit, undefined, `trax-lab did not start: ${lab.log}`);
  const origin = lines.join("\n").match(/^listening on (\S+)$/m)?.[1];
  return Object.assign(lab, origin && { origin, url: `${origin}/trax/graphql`, healthUrl: `${origin}/trax/health` });
}

/**
 * A test with a database of its own, "postgres" or "sqlite". Its body gets `start(role, ...flags)`.
 * A process has `defer(action)`, for what must be undone before it is killed.
 */
export function scenario(name, kind, body) {
  test(`${name} (${kind})`, { timeout: 4 * PATIENCE_MS }, async (context) => {
    const deferred = [];
    const defer = (action) => deferred.unshift(action);
    context.after(async () => {
      for (const action of deferred) await action();
    });
    const database = await databases[kind]();
    defer(database.remove);
    const program = setting("TRAX_LAB", "the path of trax-lab");
    await body(async (role, ...flags) => Object.assign(await startLab(program, database.url, role, flags, defer), { defer }));
  });
}
