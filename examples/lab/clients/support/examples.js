// Starts the examples' programs. Each is killed when its test ends.

import { spawn } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { test } from "node:test";

import { openPage } from "./browser.js";
import { until } from "./lab.js";

/** A test in a folder of its own. `start` gives the origin that a program prints. */
export function example(name, body) {
  test(name, { timeout: 120_000 }, async (context) => {
    const deferred = [];
    const defer = (action) => deferred.unshift(action);
    context.after(async () => {
      for (const action of deferred) await action();
    });
    const folder = await mkdtemp(join(tmpdir(), "trax-example-"));
    defer(() => rm(folder, { recursive: true, maxRetries: 5 }));

    async function start(program, flags = [], { cwd = folder, ...variables } = {}) {
      const env = { ...process.env, DATABASE_URL: undefined, TRAX_LISTEN: "127.0.0.1:0", CARGO_TARGET_DIR: folder, NO_COLOR: "1", ...variables };
      const child = spawn(program, flags, { cwd, env, stdio: ["ignore", "pipe", "inherit"] });
      defer(() => child.kill("SIGKILL"));
      let printed = "";
      child.stdout.setEncoding("utf8").on("data", (text) => (printed += text));
      return until(`${program} to listen`, () => printed.match(/http:\/\/127\.0\.0\.1:\d+(?=\D)/)?.[0]);
    }
    await body(start, () => openPage({ defer }), defer);
  });
}

/** The path of a program of this workspace. */
export const built = (name) => join(dirname(process.env.TRAX_LAB), name);
