// What trax-lab lets each caller do.

import assert from "node:assert/strict";
import { createHmac } from "node:crypto";

import { ADMIN, connect, data, run } from "../support/clients.js";
import { COMPLETED, EXECUTIONS } from "../support/documents.js";
import { scenario } from "../support/lab.js";

const SECRET = "thirty-two bytes of shared secret";
const ADMIN_PROBE = 'mutation { dispatch { adminProbe(input: { key: "admin" }) { output { key } } } }';

function token(claims) {
  const parts = [{ alg: "HS256" }, { iss: "lab", aud: "lab", sub: "ada", exp: inSeconds(600), ...claims }];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
  return `${signed}.${createHmac("sha256", SECRET).update(signed).digest("base64url")}`;
}

const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;
const bearer = (claims) => ({ authorization: `Bearer ${token(claims)}` });

scenario("operations and adminProbe need the role Admin, by key or by token", "sqlite", async (start) => {
  const lab = await start("all", "--jwt-secret", SECRET);
  for (const query of [ADMIN_PROBE, EXECUTIONS]) {
    for (const headers of [{}, { "x-api-key": "user-key" }, bearer({})]) {
      const options = { method: "POST", headers: { "content-type": "application/json", ...headers } };
      const { errors } = await (await fetch(lab.url, { ...options, body: JSON.stringify({ query }) })).json();
      assert.equal(errors[0].extensions.code, "TRAX_AUTHORIZATION");
    }
    await data(lab, query, {}, ADMIN);
    await data(lab, query, {}, bearer({ roles: ["Admin"] }));
  }
  for (const headers of [{ "x-api-key": "wrong" }, bearer({ exp: inSeconds(-5) })]) {
    assert.equal((await fetch(`${lab.url}?query={__typename}`, { headers })).status, 401);
  }
});

scenario("only an admin's socket sees an adminProbe that another process ran", "postgres", async (start) => {
  const [api, other] = [await start("api", "--jwt-secret", SECRET), await start("all")];
  const admin = await connect(api, { authToken: token({ role: "Admin" }) }).subscribe(COMPLETED);
  const user = await connect(api, { apiKey: "user-key" }).subscribe(COMPLETED);
  await data(other, ADMIN_PROBE, {}, ADMIN);
  await run(other, { key: "open" });
  const names = (events) => events.map(({ trainName }) => trainName);
  assert.deepEqual(names(await admin.atLeast(2)), ["adminProbe", "probe"]);
  assert.deepEqual(names(await user.atLeast(1)), ["probe"]);
  assert.equal(await connect(api, { apiKey: "wrong" }).closeCode(), 4403);
});
