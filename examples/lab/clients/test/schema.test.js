import assert from "node:assert/strict";

import { buildClientSchema, buildSchema, getIntrospectionQuery, parse, printSchema, validate, validateSchema } from "graphql";

import { ADMIN, data } from "../support/clients.js";
import * as documents from "../support/documents.js";
import { scenario } from "../support/lab.js";

const EVERYTHING = { specifiedByUrl: true, directiveIsRepeatable: true, schemaDescription: true, inputValueDeprecation: true };

const introspect = async (lab, options) => buildClientSchema(await data(lab, getIntrospectionQuery(options)));

scenario("introspection gives a valid schema, and the documents fit it", "sqlite", async (start) => {
  const lab = await start("api");
  for (const options of [{}, EVERYTHING]) {
    const schema = await introspect(lab, options);
    assert.deepEqual(validateSchema(schema), []);
    assert.deepEqual(validateSchema(buildSchema(printSchema(schema))), []);
    for (const [name, document] of Object.entries(documents)) {
      assert.deepEqual(validate(schema, parse(document)), [], name);
    }
  }
});

scenario("a train's field has the types and descriptions of its Rust types", "sqlite", async (start) => {
  const schema = await introspect(await start("api"));
  const { probe } = schema.getType("DispatchMutations").getFields();
  assert.deepEqual(
    probe.args.map(({ name, type, defaultValue }) => [name, String(type), defaultValue]),
    [
      ["input", "ProbeInput!", undefined],
      ["mode", "ExecutionMode", "RUN"],
      ["priority", "Int", undefined],
      ["idempotencyKey", "String", undefined],
      ["delay", "TimeSpan", undefined],
      ["runAt", "DateTime", undefined],
    ],
  );
  const { key, number, sleepMs } = schema.getType("ProbeInput").getFields();
  assert.deepEqual([key.type, number.type, sleepMs.type].map(String), ["String!", "Long", "Int"]);
  assert.equal(key.description, "Names it in the journal.");
});

// Apollo Client and urql add it to selections of their own accord.
for (const [query, expected] of [
  ["{ __typename }", { __typename: "Query" }],
  ["{ operations { __typename } }", { operations: { __typename: "OperationsQueries" } }],
  ["mutation { __typename }", { __typename: "Mutation" }],
  [
    'mutation { dispatch { probe(input: { key: "k" }) { __typename output { __typename } } } }',
    { dispatch: { probe: { __typename: "ProbeResponse", output: { __typename: "ProbeOutput" } } } },
  ],
]) {
  scenario(`__typename is answered in ${query}`, "sqlite", async (start) => {
    assert.deepEqual(await data(await start("api"), query, {}, ADMIN), expected);
  });
}
