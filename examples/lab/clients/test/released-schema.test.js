// A client of a released GraphQL schema keeps working.
//
// Between them, these programs have every kind of generated field. Their present schemas are written to
// `target/tmp/released`, to be copied beside the stored databases at the next release.

import assert from "node:assert/strict";
import { mkdir, readFile, readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

import { buildClientSchema, buildSchema, getIntrospectionQuery, printSchema } from "graphql";

import { breakingChanges } from "../release/schema.js";
import { data } from "../support/clients.js";
import { built, example } from "../support/examples.js";
import { databases } from "../support/lab.js";

const RELEASES = fileURLToPath(new URL("../../../../actors/tests/released", import.meta.url));

for (const program of ["trax-lab", "game-api", "chat"]) {
  example(`${program} still serves each released schema`, async (start, _open, defer) => {
    const database = await databases.postgres();
    defer(database.remove);
    const origin = await start(built(program), [], { DATABASE_URL: database.url });
    const introspection = getIntrospectionQuery({ inputValueDeprecation: true });
    const printed = printSchema(buildClientSchema(await data({ url: `${origin}/trax/graphql` }, introspection)));
    await keepForNextRelease(`${program}.graphql`, printed);

    const releases = await readdir(RELEASES);
    assert.notDeepEqual(releases, []);
    for (const release of releases) {
      const released = buildSchema(await readFile(join(RELEASES, release, `${program}.graphql`), "utf8"));
      assert.deepEqual(breakingChanges(released, buildSchema(printed)), [], `since ${release}`);
    }
  });
}

async function keepForNextRelease(name, schema) {
  const folder = built("../tmp/released");
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, name), `${schema}\n`);
}

const SAMPLE = `
  type Query { jobs(filter: Filter, take: Int = 25): [Job!]! }
  input Filter { state: State = READY, train: String }
  type Job { id: ID!, state: State }
  enum State { READY DONE }`;

const changesAfter = (from, to) => breakingChanges(buildSchema(SAMPLE), buildSchema(SAMPLE.replace(from, to)));

test("each kind of breaking change is found", () => {
  for (const [from, to, expected] of [
    ["id: ID!, ", "", /Job.id was removed/],
    ["id: ID!", "id: ID", /Job.id changed type/],
    ["take: Int = 25", "take: Int = 25, train: String!", /required arg train/],
    ["take: Int = 25", "take: Int = 10", /take has changed defaultValue/],
    ["train: String", "train: String!", /Filter.train changed type/],
    ["= READY", "= DONE", /Filter.state has changed its default from READY to DONE/],
    [" = READY", "", /Filter.state has changed its default from READY to none/],
    [" DONE", "", /DONE was removed/],
  ]) {
    assert.match(changesAfter(from, to).join("\n"), expected);
  }
});

test("additions break nothing", () => {
  assert.deepEqual(changesAfter("id: ID!", "id: ID!, tags: [String!]!"), []);
  assert.deepEqual(changesAfter("take: Int = 25", "take: Int = 25, tag: String"), []);
  assert.deepEqual(changesAfter("train: String", "train: String, tag: String"), []);
});
