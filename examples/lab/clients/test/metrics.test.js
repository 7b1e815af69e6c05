// What Prometheus gets.

import assert from "node:assert/strict";

import { ADMIN, data, queue, reaches, run } from "../support/clients.js";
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
