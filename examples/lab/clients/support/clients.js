// The npm clients, connected to a trax-lab process.

import assert from "node:assert/strict";

import { createClient as createHttpClient } from "graphql-http";
import { createClient as createSocketClient } from "graphql-ws";
import { SubscriptionClient } from "subscriptions-transport-ws";
import WebSocket from "ws";

import { ANY_QUERY, CANCEL, EXECUTIONS, PROBE } from "./documents.js";
import { until } from "./lab.js";

export const ADMIN = { "x-api-key": "admin-key" };

/** The response that graphql-http gets, which must have a status of 200. */
export function request(lab, query, variables, headers) {
  return new Promise((resolve, reject) => {
    const client = createHttpClient({ url: lab.url, headers });
    client.subscribe({ query, variables }, { next: resolve, error: reject, complete() {} });
  });
}

/** The data of a response that must have no errors. */
export async function data(lab, query, variables, headers) {
  const response = await request(lab, query, variables, headers);
  assert.equal(response.errors, undefined);
  return response.data;
}

/** For bodies and statuses that a client library would not let through. */
export function post(lab, body) {
  const headers = { "content-type": "application/json", accept: "application/graphql-response+json" };
  return fetch(lab.url, { method: "POST", headers, body });
}

export const run = async (lab, input) => (await data(lab, PROBE, { input })).dispatch.probe;

export const queue = async (lab, input, priority) =>
  (await data(lab, PROBE, { input, priority, mode: "QUEUE" })).dispatch.probe;

export const cancel = async (lab, externalId) =>
  (await data(lab, CANCEL, { externalId }, ADMIN)).operations.cancelJob.success;

export const executions = async (lab, variables) =>
  (await data(lab, EXECUTIONS, variables, ADMIN)).operations.executions;

/** The job's latest attempt, once that is in `state`. */
export function reaches(lab, externalId, state) {
  return until(`job ${externalId} to be ${state}`, async () => {
    const [latest] = (await executions(lab, { externalId })).items;
    return latest?.trainState === state && latest;
  });
}

/** What one operation on a socket has received. */
class Operation {
  results = [];
  isComplete = false;
  error = undefined;

  sink = {
    next: (result) => this.results.push(result),
    error: (error) => (this.error = error),
    complete: () => (this.isComplete = true),
  };

  #events() {
    assert.ifError(this.error);
    return this.results.map((result) => {
      assert.equal(result.errors, undefined);
      return result.data.event;
    });
  }

  /** All its events, once there are at least `count`. */
  async atLeast(count) {
    await until(`${count} events`, () => this.#events().length >= count);
    return this.#events();
  }

  /** All its events, once the server has ended it. */
  async all() {
    await until("the operation to end", () => this.isComplete || this.error);
    return this.#events();
  }

  refusal() {
    return until("the operation to be refused", () => this.error);
  }
}

function connection(send) {
  const start = (query, variables) => {
    const operation = new Operation();
    operation.stop = send({ query, variables }, operation.sink);
    return operation;
  };
  return {
    start,
    /** The server takes messages in order, so it is listening once it has answered a later query. */
    async subscribe(query, variables) {
      const operation = start(query, variables);
      await start(ANY_QUERY).all();
      return operation;
    },
  };
}

const socketUrl = (lab) => lab.url.replace(/^http/, "ws");

/** The package graphql-ws, which speaks `graphql-transport-ws`. */
export function connect(lab, connectionParams) {
  const client = createSocketClient({
    url: socketUrl(lab),
    webSocketImpl: WebSocket,
    connectionParams,
    lazy: false,
    retryAttempts: 0,
    // Each operation is told too.
    onNonLazyError() {},
  });
  let closed;
  client.on("closed", (event) => (closed = event));
  lab.defer(() => closed ?? client.dispose());
  return {
    ...connection((payload, sink) => client.subscribe(payload, sink)),
    closeCode: async () => (await until("the socket to close", () => closed)).code,
  };
}

/** The package subscriptions-transport-ws, which speaks the legacy `graphql-ws`. */
export function connectLegacy(lab) {
  const client = new SubscriptionClient(socketUrl(lab), {}, WebSocket);
  lab.defer(() => client.close());
  return connection((payload, sink) => client.request(payload).subscribe(sink).unsubscribe);
}
