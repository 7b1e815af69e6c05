// Sign-in in Chromium at a real OpenID provider, and that provider's tokens.

import assert from "node:assert/strict";

import { emptySite, openPage } from "../support/browser.js";
import { executions } from "../support/clients.js";
import { scenario, until } from "../support/lab.js";
import { CLIENT_SECRET, startProvider } from "../support/provider.js";

const COOKIE_KEY = ["--cookie-key", "thirty-two bytes to encrypt cookies"];
const ADMIN_PROBE = 'mutation { dispatch { adminProbe(input: { key: "admin" }) { output { key } } } }';

async function signIn(page, lab, name) {
  await page.goto(`${lab.origin}/trax/signin?returnUrl=/me`);
  await page.fill("input", name);
  const [me] = await Promise.all([page.waitForResponse(`${lab.origin}/me`), page.click("button")]);
  await page.waitForURL(`${lab.origin}/me`);
  return me.json();
}

const status = async (page, url) => (await page.goto(url)).status();

const mutate = (page, url = "/trax/graphql") =>
  page.evaluate(async ([url, query]) => {
    const request = { method: "POST", credentials: "include", headers: { "content-type": "application/json" }, body: JSON.stringify({ query }) };
    return (await fetch(url, request)).json();
  }, [url, ADMIN_PROBE]);

const openSocket = (page, lab) =>
  page.evaluate((url) => new Promise((resolve) => {
    const socket = new WebSocket(url, "graphql-transport-ws");
    socket.onopen = () => socket.send('{"type":"connection_init"}');
    socket.onmessage = (message) => resolve(JSON.parse(message.data).type);
    socket.onclose = ({ code }) => resolve(code);
  }), lab.url.replace("http", "ws"));

async function submitForm(page, action) {
  await page.setContent(`<form method="post" action="${action}"><button>Go</button></form>`);
  const [response] = await Promise.all([page.waitForResponse(action), page.click("button")]);
  return response.status();
}

for (const flags of [[], ["--oidc-secret", CLIENT_SECRET]]) {
  scenario(`a ${flags.length ? "confidential" : "public"} client signs people in and out`, "sqlite", async (start) => {
    const provider = await startProvider();
    const lab = await start("all", "--oidc-authority", provider.url, ...flags);
    provider.register(lab.origin, flags.length > 0);
    const page = await openPage(lab);
    assert.equal(await status(page, `${lab.origin}/me`), 401);

    const { id, displayName, kind, roles } = await signIn(page, lab, "ada");
    assert.deepEqual([id, displayName, kind, roles], ["ada", "Ada Admin", "oidc", ["Admin"]]);
    const cookies = (await page.context().cookies()).filter(({ name }) => name.startsWith("trax"));
    assert.deepEqual(cookies.map(({ name, httpOnly, secure, sameSite }) => [name, httpOnly, secure, sameSite]), [["trax.oidc", true, true, "Lax"]]);
    assert.equal((await mutate(page)).data.dispatch.adminProbe.output.key, "admin");
    assert.equal(await openSocket(page, lab), "connection_ack");

    await page.evaluate(() => {
      document.body.appendChild(Object.assign(document.createElement("form"), { method: "post", action: "/trax/signout?returnUrl=/me" })).submit();
    });
    await page.getByRole("button", { name: "Sign out" }).click();
    await page.waitForURL(`${lab.origin}/me`);
    assert.equal((await page.reload()).status(), 401);

    assert.equal((await signIn(page, lab, "bob")).id, "bob");
    assert.equal((await mutate(page)).errors[0].extensions.code, "TRAX_AUTHORIZATION");
  });
}

scenario("a session holds at a replica, and another site can do nothing with it", "sqlite", async (start) => {
  const provider = await startProvider();
  const flags = ["--oidc-authority", provider.url, ...COOKIE_KEY];
  const [lab, replica] = [await start("all", ...flags), await start("api", ...flags)];
  provider.register(lab.origin);
  const page = await openPage(lab);
  await signIn(page, lab, "ada");
  assert.equal(await status(page, `${replica.origin}/me`), 200);

  // Another port is the same site to a cookie, so the browser does send it.
  const other = await emptySite();
  const visit = () => page.goto(other);
  await visit();
  assert.equal(await openSocket(page, lab), 4403);
  for (const action of [lab.url, `${lab.origin}/me`, `${lab.origin}/trax/signout`]) {
    assert.equal(await submitForm(page, action), 403);
    await page.waitForURL(action);
    await visit();
  }
  const link = `${lab.url}?query=%7B__typename%7D`;
  await page.setContent(`<a href="${link}">Go</a>`);
  const [followed] = await Promise.all([page.waitForResponse(link), page.click("a")]);
  assert.equal(followed.status(), 403);
  await page.waitForURL(link);
  assert.equal(await status(page, `${lab.origin}/me`), 200);
  assert.deepEqual((await executions(lab, {})).items, []);
});

scenario("of the origins that may call, only a trusted one may use the session", "sqlite", async (start) => {
  const [provider, trusted, allowed] = [await startProvider(), await emptySite(), await emptySite()];
  const origins = ["--allow-origin", trusted, "--allow-origin", allowed, "--trust-origin", trusted];
  const lab = await start("all", "--oidc-authority", provider.url, ...origins);
  provider.register(lab.origin);
  const page = await openPage(lab);
  await signIn(page, lab, "ada");

  await page.goto(allowed);
  await assert.rejects(mutate(page, lab.url), /Failed to fetch/);
  assert.deepEqual((await executions(lab, {})).items, []);
  await page.goto(trusted);
  assert.equal((await mutate(page, lab.url)).data.dispatch.adminProbe.output.key, "admin");
  assert.equal(await openSocket(page, lab), "connection_ack");
});

scenario("a person is sent to sign in, and comes back with a strict cookie", "sqlite", async (start) => {
  const provider = await startProvider();
  const lab = await start("all", "--oidc-authority", provider.url, "--strict-session");
  provider.register(lab.origin);
  assert.equal((await fetch(`${lab.origin}/me`)).status, 401);
  const page = await openPage(lab);
  await page.goto(`${lab.origin}/me?tab=1`);
  await page.fill("input", "ada");
  await page.click("button");
  await page.waitForURL(`${lab.origin}/me?tab=1`);
  assert.match(await page.textContent("body"), /Ada Admin/);
  assert.equal((await page.context().cookies()).find(({ name }) => name === "trax.oidc").sameSite, "Strict");
  assert.match(lab.stderr, /the operator's duty/);
});

scenario("the provider's tokens pass through its key set, over TLS that is verified", "sqlite", async (start) => {
  const provider = await startProvider();
  const lab = await start("all", "--jwt-authority", provider.url);
  provider.register(lab.origin);
  const { request } = await openPage(lab);
  const me = async ({ origin }, audience) => {
    const form = { grant_type: "client_credentials", resource: `urn:${audience}` };
    const granted = await request.post(`${provider.url}/token`, { form, headers: { authorization: `Basic ${btoa("robot:robot")}` } });
    return fetch(`${origin}/me`, { headers: { authorization: `Bearer ${(await granted.json()).access_token}` } });
  };
  assert.equal((await (await me(lab, "lab")).json()).id, "robot");
  assert.equal((await me(lab, "another")).status, 401);

  const trusted = process.env.SSL_CERT_FILE;
  delete process.env.SSL_CERT_FILE;
  const wary = await start("api", "--jwt-authority", provider.url).finally(() => (process.env.SSL_CERT_FILE = trusted));
  assert.equal((await me(wary, "lab")).status, 503);
  await until("the cause to be logged", () => wary.log.includes("UnknownIssuer"));
});
