// Headless Chromium, which reaches nothing but loopback.

import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { delimiter, join } from "node:path";

import { chromium } from "playwright-core";

const FLAGS = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"];

/** A page in a new browser, which is closed before `lab` stops. */
export async function openPage(lab, options) {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  assert.ok(executablePath, "Put chromium on PATH, or set CHROMIUM to a browser.");
  const browser = await chromium.launch({ executablePath, args: FLAGS });
  lab.defer(() => browser.close());
  return (await browser.newContext({ ignoreHTTPSErrors: true, ...options })).newPage();
}

/** The origin of a server of empty pages, on a port of its own. */
export async function emptySite() {
  const server = createServer((_, response) => response.setHeader("content-type", "text/html").end()).listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}`;
}
