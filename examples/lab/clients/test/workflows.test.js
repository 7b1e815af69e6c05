import assert from "node:assert/strict";

import { openPage } from "../support/browser.js";
import { ADMIN, connect, data, reaches } from "../support/clients.js";
import { scenario, until } from "../support/lab.js";

const SAGA = "mutation ($input: SagaProbeInput!) { dispatch { sagaProbe(input: $input) { externalId metadataId } } }";
const APPROVE = `mutation ($externalId: String!, $input: ApprovalInput!) {
  signal { approval(externalId: $externalId, input: $input, idempotencyKey: "click") { isNew } }
}`;
const WAITS = "query ($externalId: String) { operations { executions(externalId: $externalId) { items { waitingAt } } } }";
const STEPS = "subscription ($externalId: String!) { event: onJunction(externalId: $externalId) { junction activity } }";

async function waitingSaga(lab, input) {
  const job = (await data(lab, SAGA, { input })).dispatch.sagaProbe;
  await until("the wait for its approval", async () => {
    const { operations } = await data(lab, WAITS, { externalId: job.externalId }, ADMIN);
    return operations.executions.items[0].waitingAt === "approval";
  });
  return job;
}

scenario("a workflow on a worker is followed and signalled through the hub", "postgres", async (start) => {
  const [hub] = [await start("hub"), await start("worker")];
  const { externalId } = await waitingSaga(hub, { key: "order", children: 2, failTimes: 1 });
  const steps = connect(hub).start(STEPS, { externalId });
  await steps.atLeast(1);
  for (const isNew of [true, false]) {
    assert.deepEqual((await data(hub, APPROVE, { externalId, input: { note: "fine" } })).signal.approval, { isNew });
  }
  const story = (await steps.all()).map(({ junction, activity }) => `${activity} ${junction}`);
  assert.equal(story[0], "WAITING approval");
  assert.ok(story.includes("RUNNING approved") && story.includes("WAITING probes"), story.join());
  assert.deepEqual(story.slice(-3), ["RUNNING ship", "UNDOING charge", "UNDOING reserve"]);
  await reaches(hub, externalId, "FAILED");
});

scenario("an operator approves a waiting job in the dashboard", "sqlite", async (start) => {
  const lab = await start("all");
  const { metadataId } = await waitingSaga(lab, { key: "order" });
  const page = await openPage(lab);
  await page.goto(`${lab.origin}/trax/execution?id=${metadataId}`);
  await page.getByLabel("API key").fill("admin-key");
  await page.keyboard.press("Enter");
  await page.getByText("Waits for the signal approval").waitFor();
  await page.getByLabel("Payload, as JSON").fill('{"note": "<b>fine</b>"}');
  await page.getByRole("button", { name: "Send approval" }).click();
  await page.getByRole("heading", { name: /sagaProbe #\d+ Completed/ }).waitFor();
  await page.getByText('"<b>fine</b>"').waitFor();
});
