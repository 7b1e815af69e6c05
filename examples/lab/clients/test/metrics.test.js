// What Prometheus gets.

import assert from "node:assert/strict";

import { ADMIN, cancel, data, queue, reaches, run } from "../support/clients.js";
import { scenario, until } from "../support/lab.js";

async function scrape(lab) {
  const text = await (await fetch(`${lab.origin}/trax/metrics`, { headers: ADMIN })).text();
  return Object.fromEntries([...text.matchAll(/^(trax_\S+) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]));
}

for (const kind of ["postgres", "sqlite"]) {
  scenario("metrics count this process's attempts, and gauge the cluster", kind, async (start) => {
    const hub = await start("hub");
    assert.equal((await fetch(`${hub.origin}/trax/metrics`)).status, 401);
    await queue(hub, { key: "ok" });
    const failing = await queue(hub, { key: "failing", failTimes: 9 });
    const waiting = await scrape(hub);
    assert.equal(waiting['trax_queue_depth{train="probe",state="ready"}'], 2);
    assert.ok(waiting['trax_oldest_ready_job_seconds{train="probe"}'] > 0);

    await data(hub, 'mutation { operations { pauseTrain(trainName: "probe") { success } } }', {}, ADMIN);
    const lab = await start("all", "--retry-delay", "0");
    await data(hub, 'mutation { operations { resumeTrain(trainName: "probe") { success } } }', {}, ADMIN);
    await run(lab, { key: "direct" });
    await reaches(lab, failing.externalId, "FAILED");
    const expected = {
      'trax_attempts_total{train="probe",outcome="completed"}': 2,
      'trax_attempts_total{train="probe",outcome="retry"}': 2,
      'trax_attempts_total{train="probe",outcome="dead_letter"}': 1,
      'trax_job_wait_seconds_count{train="probe"}': 4,
      'trax_run_seconds_bucket{train="probe",le="+Inf"}': 5,
      'trax_queue_depth{train="probe",state="ready"}': 0,
      'trax_oldest_ready_job_seconds{train="probe"}': 0,
      'trax_stranded_total{kind="key"}': 0,
      'trax_stranded_total{kind="batch"}': 0,
      'trax_stranded_total{kind="wait"}': 0,
      'trax_health_reasons{kind="dead_letters"}': 1,
      'trax_health_reasons{kind="failing_work"}': 0,
      trax_open_dead_letters: 1,
      trax_live_nodes: 2,
    };
    await until("the metrics to settle", async () => {
      const metrics = await scrape(lab);
      return Object.entries(expected).every(([name, value]) => metrics[name] === value);
    });
  });
}

scenario("a workflow counts as waiting while it sleeps, and as one attempt when it has been undone", "sqlite", async (start) => {
  const lab = await start("all");
  const { dispatch } = await data(lab, 'mutation { dispatch { sagaProbe(input: { key: "a" }) { externalId } } }');
  await until("it to wait", async () => (await scrape(lab))['trax_queue_depth{train="sagaProbe",state="waiting"}'] === 1);
  await cancel(lab, dispatch.sagaProbe.externalId);
  const attempts = await until("its outcome", async () => {
    const counted = Object.entries(await scrape(lab)).filter(([name, value]) => name.startsWith("trax_attempts_total") && value > 0);
    return counted.length > 0 && counted;
  });
  assert.deepEqual(attempts, [['trax_attempts_total{train="sagaProbe",outcome="cancelled"}', 1]]);
});
