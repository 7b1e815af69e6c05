// The parts of scripts/check-release that run programs: check.js flags|upgrade RELEASED_FOLDER CURRENT_FOLDER

import { join } from "node:path";

import { helpOf, missingOffers } from "./flags.js";
import { upgrade } from "./upgrade.js";

const COMMANDS = ["trax", "trax-lab", "trax-chaos"];
const MAX_FAULTS_SHOWN = 50;

const [part, released, current] = process.argv.slice(2);

const parts = {
  flags() {
    const missingFrom = (name) => missingOffers(helpOf(join(released, name)), helpOf(join(current, name)));
    const faults = COMMANDS.flatMap((name) => missingFrom(name).map((offer) => `${name} no longer has: ${offer}`));
    return { summary: `Compared the help of ${COMMANDS.join(", ")}`, faults };
  },
  upgrade: () => upgrade(join(released, "trax-lab"), join(current, "trax-lab")),
};

const { summary, faults } = await parts[part]();
console.log(`${summary}: ${faults.length} faults.`);
for (const fault of faults.slice(0, MAX_FAULTS_SHOWN)) console.log(fault);
process.exitCode = faults.length === 0 ? 0 : 1;
