// The GraphiQL page in Chromium, with and without its scripts.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { promisify } from "node:util";

import { buildSchema } from "graphql";

import { mirrorCdn } from "../graphiql/mirror.js";
import { openPage } from "../support/browser.js";
import { run } from "../support/clients.js";
import { scenario, until } from "../support/lab.js";

scenario("offline, the page says so, and offers the schema and a command that works", "sqlite", async (start) => {
  const lab = await start("all");
  const page = await openPage(lab);
  await page.goto(lab.url);
  await page.getByRole("heading", { name: "GraphiQL could not be loaded" }).waitFor();
  assert.equal(await page.getByText("Loading…").isVisible(), false);

  const { stdout } = await promisify(execFile)("sh", ["-c", await page.textContent("#curl")], { env: { PATH: process.env.PATH } });
  assert.deepEqual(JSON.parse(stdout), { data: { __typename: "Query" } });
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByRole("link", { name: "Save it" }).click()]);
  assert.ok(buildSchema(await readFile(await download.path(), "utf8")).getType("ProbeInput"));
});

scenario("with its scripts, the page reads the schema, runs a train and subscribes", "sqlite", async (start) => {
  const lab = await start("all");
  const page = await openPage(lab);
  await mirrorCdn(page.context());
  const result = page.getByRole("region", { name: "Result Window" });
  const execute = async (query) => {
    await page.locator(".graphiql-query-editor .monaco-editor").first().click({ position: { x: 80, y: 10 } });
    await page.keyboard.press("Control+A");
    await page.keyboard.insertText(query);
    await page.getByRole("button", { name: /^Execute query/ }).click();
  };
  await page.goto(lab.url);
  await page.getByRole("button", { name: "Show GraphiQL Explorer" }).click();
  await page.locator(".graphiql-explorer-root").getByText("operations").first().waitFor();
  assert.equal(await page.locator("#offline").isVisible(), false);

  await execute('mutation { dispatch { probe(input: { key: "typed" }) { output { key } } } }');
  await result.getByText("typed").waitFor();
  await execute("subscription { onTrainCompleted { trainState } }");
  // The page does not show when it has begun to listen.
  await until("an event", async () => (await run(lab, { key: "heard" })) && result.getByText(/COMPLETED/).isVisible());
});
