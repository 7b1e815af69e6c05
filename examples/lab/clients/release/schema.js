// Compares a GraphQL schema with a released one.

import { DangerousChangeType, astFromValue, findBreakingChanges, findDangerousChanges, isInputObjectType, print } from "graphql";

/** Each change that would break a client of the released schema, as a sentence. */
export function breakingChanges(released, current) {
  const changedDefaults = findDangerousChanges(released, current).filter(
    (change) => change.type === DangerousChangeType.ARG_DEFAULT_VALUE_CHANGE,
  );
  const changes = [...findBreakingChanges(released, current), ...changedDefaults];
  return [...changes.map((change) => change.description), ...changedInputDefaults(released, current)];
}

/** graphql-js compares the defaults of arguments, but not those of input fields. */
function* changedInputDefaults(released, current) {
  for (const type of Object.values(released.getTypeMap()).filter(isInputObjectType)) {
    const successor = current.getType(type.name);
    for (const field of Object.values(type.getFields())) {
      const now = isInputObjectType(successor) && successor.getFields()[field.name];
      if (now && field.defaultValue !== undefined && defaultOf(now) !== defaultOf(field)) {
        yield `${type.name}.${field.name} has changed its default from ${defaultOf(field)} to ${defaultOf(now)}.`;
      }
    }
  }
}

const defaultOf = ({ defaultValue, type }) => (defaultValue === undefined ? "none" : print(astFromValue(defaultValue, type)));
