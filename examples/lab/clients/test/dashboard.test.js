// The dashboard in Chromium.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, request } from "node:http";

import { openPage } from "../support/browser.js";
import { scenario, until } from "../support/lab.js";
import { startProvider } from "../support/provider.js";

const PAGES = ["", "jobs", "logs", "search?q=probe", "executions", "execution?id=1", "dead-letters", "dead-letter?id=1", "trains", "train?name=probe", "manifests", "manifest?name=tick", "groups", "group?name=tick", "batches", "nodes", "settings"];
const EVIL = '<img src=x onerror="document.title=1">';

const button = (page, name) => page.getByRole("button", { name, exact: true });
const link = (page, name) => page.getByRole("link", { name }).first();

async function queue(lab, input, train = "probe") {
  const body = new URLSearchParams({ json: JSON.stringify(input) });
  const options = { method: "POST", body, headers: { "x-api-key": "admin-key" }, redirect: "manual" };
  assert.equal((await fetch(`${lab.origin}/trax/train?name=${train}`, options)).status, 303);
}

/** Its `problems` are the script's errors and what the content security policy refused. */
async function signIn(lab, url = `${lab.origin}/trax`, key = "admin-key", options = {}) {
  const page = Object.assign(await openPage(lab, options), { problems: [] });
  page.on("pageerror", (error) => page.problems.push(error.message));
  page.on("console", (message) => message.text().includes("Content Security") && page.problems.push(message.text()));
  await page.goto(url);
  await page.getByLabel("API key").fill(key);
  await page.keyboard.press("Enter");
  await button(page, "Sign out").waitFor();
  return page;
}

for (const kind of ["postgres", "sqlite"]) {
  scenario("a failure is followed from the overview to a requeue that succeeds", kind, async (start) => {
    const lab = await start("all", "--retry-delay", "0");
    const page = await signIn(lab);
    await queue(lab, { key: EVIL, failTimes: 3 }, "stagedProbe");
    await page.getByRole("link", { name: /Open dead letters 1/ }).waitFor();
    await link(page, "#3").click();
    assert.match(await page.locator(".chain .failed").innerText(), /misbehave/);
    assert.equal(await page.locator(".error pre").first().innerText(), `probe ${EVIL} failed on request, in attempt 3`);

    await link(page, /^dead letter$/).click();
    await button(page, "Requeue").click();
    await page.getByText("Requeued 1 dead letter.").waitFor();
    await link(page, "#4").click();
    await page.getByRole("heading", { name: "stagedProbe #4 Completed" }).waitFor();
    await link(page, "Overview").click();
    await page.getByRole("link", { name: /Success rate 25%/ }).waitFor();
    assert.deepEqual(page.problems, []);
  });
}

for (const javaScriptEnabled of [true, false]) {
  scenario(`a train is run from its form, ${javaScriptEnabled ? "with" : "without"} the script`, "sqlite", async (start) => {
    const lab = await start("all");
    const page = await signIn(lab, `${lab.origin}/trax/train?name=probe`, "admin-key", { javaScriptEnabled });
    const [key, number] = [page.getByLabel(/^key/), page.getByLabel(/^number/)];
    await key.fill("żółw & co");
    await number.fill("many");
    await button(page, "Run now").first().click();
    await page.getByText("This must be a whole number.").waitFor();
    assert.deepEqual([await number.getAttribute("aria-invalid"), await key.inputValue()], ["true", "żółw & co"]);

    await number.fill("9007199254740993");
    await button(page, "Run now").first().click();
    assert.match(await page.locator(".success pre").innerText(), /"key": "żółw & co",[^]*"number": 9007199254740993/);
  });
}

scenario("neither a second click nor a reload runs a train again", "sqlite", async (start) => {
  const lab = await start("all");
  const page = await signIn(lab, `${lab.origin}/trax/train?name=probe`);
  await page.getByLabel(/^sleepMs/).fill("2500");
  await button(page, "Run now").first().evaluate((run) => {
    run.click();
    setInterval(() => run.click(), 1000);
  });
  await page.locator(".success").waitFor();
  await page.waitForLoadState();
  assert.equal((await page.reload()).request().method(), "GET");
  await link(page, "Jobs").click();
  await link(page, "#1").waitFor();
  assert.equal(await page.locator("tbody tr").count(), 1);
});

scenario("a live update keeps the scroll, the selection and what is typed", "sqlite", async (start) => {
  const lab = await start("hub");
  for (let key = 0; key < 40; key++) await queue(lab, { key: `${key}` });
  const page = await signIn(lab, `${lab.origin}/trax/executions`);
  await page.getByLabel("Failure text").fill("half typ");
  await page.evaluate(() => {
    getSelection().selectAllChildren(document.querySelector('tr[data-key="9"] .id'));
    scrollTo(0, 1000);
  });
  const view = () => page.evaluate(() => [`${getSelection()}`, Math.round(document.querySelector('tr[data-key="9"]').getBoundingClientRect().top)]);
  const before = await view();
  await queue(lab, { key: "new" });
  await link(page, "#41").waitFor();
  assert.deepEqual([await view(), before[0], await page.getByLabel("Failure text").inputValue()], [before, "#9", "half typ"]);

  for (const id of [1, 2]) await page.getByLabel(`Select #${id}`, { exact: true }).check();
  for (let refreshes = 0; refreshes < 2; refreshes++) await page.waitForResponse(page.url());
  await button(page, "Cancel").click();
  await page.getByRole("heading", { name: "Cancel 2 jobs?" }).waitFor();
  await button(page, "Yes, cancel").click();
  await page.getByText("Cancelled 2 jobs.").waitFor();

  await page.getByLabel("State").selectOption("cancelled");
  await button(page, "Filter").click();
  await page.waitForURL(/executions\?state=cancelled$/);
  assert.equal(await page.locator("tbody tr").count(), 2);
  await lab.stop("SIGTERM");
  await page.getByText("Not updating").waitFor();
});

scenario("every page fits a phone, in the viewer's zone and theme", "sqlite", async (start) => {
  const lab = await start("all", "--retry-delay", "0", "--every", "3600");
  await queue(lab, { key: "long".repeat(100), failTimes: 3 });
  const phone = { viewport: { width: 360, height: 700 }, colorScheme: "dark", timezoneId: "Asia/Kathmandu", locale: "en-GB" };
  const page = await signIn(lab, undefined, undefined, phone);
  await page.getByRole("link", { name: /Open dead letters 1/ }).waitFor();
  for (const name of PAGES) {
    assert.equal((await page.goto(`${lab.origin}/trax/${name}`)).status(), 200, name);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, name);
  }
  await page.goto(`${lab.origin}/trax/executions?since=2030-01-01T00:00:00Z`);
  assert.equal(await page.getByLabel("Queued from").inputValue(), "2030-01-01T05:45");
  await page.goto(`${lab.origin}/trax/execution?id=1`);
  assert.match(await page.locator(".facts time").first().innerText(), /GMT\+5:45/);

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const dark = await background();
  await button(page, "Theme").click();
  await page.reload();
  assert.notEqual(await background(), dark);
  assert.deepEqual(page.problems, []);
});

scenario("it works under another prefix behind a proxy, and a viewer only looks", "sqlite", async (start) => {
  const lab = await start("all", "--dashboard-path", "/inner");
  const proxy = createServer((asked, answer) => {
    if (!asked.url.startsWith("/tools/jobs/")) return answer.writeHead(404).end();
    const options = { method: asked.method, headers: asked.headers };
    const forwarded = request(lab.origin + asked.url.replace("/tools/jobs", "/inner"), options, (reply) => reply.pipe(answer.writeHead(reply.statusCode, reply.headers)));
    asked.pipe(forwarded.on("error", () => answer.destroy()));
  });
  await once(proxy.listen(0, "127.0.0.1").unref(), "listening");
  const page = await signIn(lab, `http://127.0.0.1:${proxy.address().port}/tools/jobs/`);
  await link(page, "Trains").click();
  await link(page, /^probe$/).click();
  await button(page, "Pause queue").click();
  await page.getByText("Paused 1 train.").waitFor();
  await button(page, "Sign out").click();

  for (const [key, answer] of [["wrong", "That key is not valid."], ["user-key", "That key may not use this dashboard."], ["viewer-key", "Read-only"]]) {
    await page.getByLabel("API key").fill(key);
    await button(page, "Sign in").click();
    await page.getByText(answer).waitFor();
  }
  await link(page, /^probe$/).click();
  await page.getByText("You may look, but not run trains.").waitFor();
  assert.equal(await page.locator("main button").count(), 0);
});

scenario("a person signs in by OIDC and comes back to the page", "sqlite", async (start) => {
  const provider = await startProvider();
  const lab = await start("all", "--oidc-authority", provider.url);
  provider.register(lab.origin);
  const page = await openPage(lab);
  await page.goto(`${lab.origin}/trax/train?name=adminProbe`);
  await link(page, "Sign in with your organization").click();
  await page.waitForURL(`${provider.url}/**`);
  await page.fill("input", "ada");
  await page.click("button");
  await page.getByLabel(/^key/).fill("hers");
  await button(page, "Queue").first().click();
  await page.locator(".facts").getByText("Ada Admin").waitFor();

  await button(page, "Sign out").click();
  await page.waitForURL(`${provider.url}/**`);
  await until("the cookie to go", async () => (await page.context().cookies()).every(({ name }) => name !== "trax.oidc"));
});
