// Compares what a command accepts with what its release accepted, by their help texts.

import { execFileSync } from "node:child_process";

/** What a clap help text offers: subcommands, arguments, flags, their variables and their listed values. */
export function offers(help) {
  const found = [];
  let heading, flag;
  for (const line of help.split("\n")) {
    heading = line.match(/^(\w+):/)?.[1] ?? heading;
    const command = heading === "Commands" && line.match(/^ {2}([a-z][\w-]*)/)?.[1];
    if (command && command !== "help") found.push(`command ${command}`);
    if (heading === "Arguments" && /^ {2}[<[]/.test(line)) {
      flag = `argument ${found.filter((offer) => /^argument \d+$/.test(offer)).length + 1}`;
      found.push(flag);
    }
    const option = heading === "Options" && line.match(/^ {2,6}(?:(-\w), )?(--[\w-]+)( <)?/);
    if (option) {
      flag = option[3] ? `${option[2]} VALUE` : option[2];
      found.push(flag, ...(option[1] ? [`${option[1]} for ${option[2]}`] : []));
    }
    if (heading === "Arguments" || heading === "Options") found.push(...details(line).map((detail) => `${flag}: ${detail}`));
  }
  return found;
}

function details(line) {
  const variable = line.match(/\[env: (\w+)/)?.[1];
  const values = line.match(/\[possible values: (.*?)\]/)?.[1].split(", ") ?? line.match(/^ +- ([\w-]+)/)?.slice(1);
  return [...(variable ? [`$${variable}`] : []), ...(values ?? [])];
}

/** What `released` and its subcommands offer and `current` does not. Both give the help of a list of words. */
export function missingOffers(released, current, words = []) {
  const [before, now] = [offers(released(words)), offers(current(words))];
  if (before.length === 0) throw new Error(`the released help of "${words.join(" ")}" cannot be read`);
  return before.flatMap((offer) => {
    if (!now.includes(offer)) return [[...words, offer].join(" ")];
    const command = offer.match(/^command (.*)/)?.[1];
    return command ? missingOffers(released, current, [...words, command]) : [];
  });
}

/** Gives the help of a program's subcommand. */
export const helpOf = (program) => (words) => execFileSync(program, [...words, "--help"], { encoding: "utf8" });
