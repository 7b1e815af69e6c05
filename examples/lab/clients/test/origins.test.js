// Pages in Chromium that call the API from another port.

import assert from "node:assert/strict";

import { emptySite, openPage } from "../support/browser.js";
import { executions } from "../support/clients.js";
import { built, example } from "../support/examples.js";
import { scenario } from "../support/lab.js";

const PROBE = JSON.stringify({ query: 'mutation { dispatch { adminProbe(input: { key: "far" }) { output { key } } } }' });

/** The status and the body of a POST, as the page's script reads them. */
const post = (page, url, key, body) =>
  page.evaluate(async ([url, key, body]) => {
    const response = await fetch(url, { method: "POST", headers: { "content-type": "application/json", "x-api-key": key }, body });
    return [response.status, await response.text()];
  }, [url, key, body]);

scenario("an allowed origin reads answers and errors, and no other gets through", "sqlite", async (start) => {
  const [allowed, other] = [await emptySite(), await emptySite()];
  const [lab, closed] = [await start("all", "--allow-origin", allowed), await start("api")];
  const page = await openPage(lab);
  await page.goto(other);
  await assert.rejects(post(page, lab.url, "admin-key", PROBE), /Failed to fetch/);
  await page.goto(allowed);
  await assert.rejects(post(page, closed.url, "admin-key", PROBE), /Failed to fetch/);
  assert.deepEqual((await executions(lab, {})).items, []);

  for (const [key, body, status, words] of [["admin-key", PROBE, 200, /"far"/], ["wrong", PROBE, 401, /TRAX_AUTHORIZATION/], ["admin-key", "{", 400, /TRAX_INVALID/]]) {
    const answer = await post(page, lab.url, key, body);
    assert.equal(answer[0], status);
    assert.match(answer[1], words);
  }
});

for (const program of ["chat", "test-runner"]) {
  example(`${program} lets in the pages of port 5173`, async (start) => {
    const url = `${await start(built(program))}/trax/graphql`;
    for (const [origin, isAllowed] of [["http://localhost:5173", true], ["http://127.0.0.1:5173", true], ["http://localhost:5174", false]]) {
      const headers = { origin, "access-control-request-method": "POST", "access-control-request-headers": "x-api-key" };
      const preflight = await fetch(url, { method: "OPTIONS", headers });
      assert.equal(preflight.headers.get("access-control-allow-origin"), isAllowed ? origin : null);
    }
  });
}
