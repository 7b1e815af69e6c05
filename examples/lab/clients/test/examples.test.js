// The web clients of the examples, started as their READMEs say.

import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";

import { built, example } from "../support/examples.js";

const CHAT_CLIENT = fileURLToPath(new URL("../../../chat/client", import.meta.url));

async function enter(page, label, text) {
  await page.getByLabel(label, { exact: true }).fill(text);
  await page.keyboard.press("Enter");
}

example("two people chat, and a third sees nothing of it", async (start, open) => {
  const server = await start(built("chat"));
  const origin = await start("node_modules/.bin/vite", ["--port", "0"], { cwd: CHAT_CLIENT, CHAT_URL: server });
  const [alice, bob] = [await open(), await open()];
  await alice.goto(origin);
  await enter(alice, "New room", "General");
  const room = await alice.locator("code").textContent();
  await bob.goto(origin);
  await bob.getByLabel("User").selectOption("Bob");
  await enter(bob, "Room id", "nonsense");
  await bob.getByRole("alert").waitFor();
  await enter(bob, "Room id", room);
  await bob.getByRole("heading", { name: "General" }).waitFor();

  await enter(alice, "Message", "Hello <b>Bob</b>!");
  await bob.getByText("Alice: Hello <b>Bob</b>!").waitFor();
  await enter(bob, "Message", "Hello Alice");
  await alice.getByText("Bob: Hello Alice").waitFor();
  assert.equal(await alice.getByRole("listitem").count(), 2);

  await bob.getByLabel("User").selectOption("Charlie");
  await enter(bob, "New room", "Alone");
  await bob.getByRole("heading", { name: "Alone" }).waitFor();
  assert.equal(await bob.getByText(/General|Hello/).count(), 0);
});

example("the test runner's page shows a pass and a failure", async (start, open) => {
  const page = await open();
  await page.goto(await start(built("test-runner")));
  for (const [name, result] of [["clock", "1 passed, 0 failed"], ["money", "1 passed, 1 failed"]]) {
    const row = page.getByRole("listitem").filter({ has: page.getByText(name, { exact: true }) });
    await row.getByRole("button").click();
    await row.getByText(result).waitFor();
  }
  assert.match(await page.locator("pre").last().textContent(), /no_cent_is_lost/);
});
