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

/** Signs in, and opens the job of an order from the search box. */
async function findOrder(lab, number) {
  const page = await openPage(lab);
  await page.goto(`${lab.origin}/trax`);
  await page.getByLabel("API key").fill("admin-key");
  await page.keyboard.press("Enter");
  await page.getByRole("heading", { name: "Overview" }).waitFor();
  await page.waitForLoadState();
  await page.keyboard.press("/");
  await page.keyboard.type(`${number}\n`);
  await page.getByRole("link", { name: /^sagaProbe #/ }).click();
  await page.getByText("Waits for the signal approval").waitFor();
  return page;
}

const steps = (page, mark) => page.locator(`.chain li:has(> small:text-matches("^${mark}")) > strong`).allInnerTexts();

scenario("an operator finds an order by its number, approves it and watches it finish", "sqlite", async (start) => {
  const lab = await start("all");
  await waitingSaga(lab, { key: "other", tag: "order:1233" });
  await waitingSaga(lab, { key: "order", tag: "order:1", children: 2 });
  const page = await findOrder(lab, 1);
  assert.deepEqual(await steps(page, "Waiting"), ["approval"]);
  await page.getByLabel(/^note/).fill("<b>fine</b>");
  await page.getByRole("button", { name: "Send approval" }).click();
  await page.getByRole("heading", { name: /sagaProbe #\d+ Completed/ }).waitFor();
  await page.locator("pre").getByText('"<b>fine</b>"').waitFor();
  await page.locator(".timeline").getByText(/The signal for approval came from admin/i).waitFor();
  assert.deepEqual(await steps(page, "Not taken"), ["timedout"]);
});

scenario("an operator follows a failed order through its undos", "postgres", async (start) => {
  const lab = await start("all");
  await waitingSaga(lab, { key: "order", tag: "order:7", failTimes: 9 });
  const page = await findOrder(lab, 7);
  await page.getByRole("button", { name: "Send approval" }).click();
  await page.getByRole("heading", { name: /sagaProbe #\d+ Failed/ }).waitFor();
  await page.getByText("Undid reserve with release").waitFor();
  assert.deepEqual([await steps(page, "Failed"), await steps(page, "Undone")], [["ship"], ["reserve", "charge"]]);
  assert.match(await page.locator(".timeline").innerText(), /charge finished[^]*Undid charge with refund[^]*Undid reserve[^]*Attempt 1 failed/);
});
