// Checks that each job of an upgrade ran exactly as often as it should have.

/**
 * Each fault, as a sentence.
 *
 * `jobs` are the acknowledged ones, as `{ key, id, attempts }`. `outcomes` are the rows of the history, as
 * `{ id, state }` in order of attempt. `lines` are those of the journal, as `{ event, key }`.
 */
export function audit(jobs, outcomes, lines) {
  const states = groupBy(outcomes, (outcome) => outcome.id);
  const events = groupBy(lines, (line) => `${line.event} ${line.key}`);
  const count = (event, key) => events.get(`${event} ${key}`)?.length ?? 0;
  return jobs.flatMap(({ key, id, attempts }) => {
    const expected = [...Array(attempts - 1).fill("failed"), "completed"].join(", ");
    const recorded = (states.get(id) ?? []).map((outcome) => outcome.state).join(", ");
    const faults = [
      recorded !== expected && `has the outcomes [${recorded}], not [${expected}]`,
      count("start", key) !== attempts && `started ${count("start", key)} times, not ${attempts}`,
      count("stage", key) > 1 && "repeated a stage that was checkpointed",
    ];
    return faults.filter(Boolean).map((fault) => `job ${key} ${fault}`);
  });
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}
