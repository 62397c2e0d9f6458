import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv04 from 'ajv-draft-04';

/** A directory with the vendors' `specs/` and `recorded/` bodies. Tests that need it are skipped without it. */
export const REFERENCE = process.env.POLARIS_TRIAGE_REFERENCE;

export function referencePath(name) {
  return join(REFERENCE, name);
}

export function readReference(name) {
  return readFileSync(referencePath(name), 'utf8');
}

let validate;

export function adfErrors(document) {
  validate ??= new Ajv04({ strict: false }).compile(JSON.parse(readReference('specs/adf-schema.json')));
  return validate(document) ? [] : validate.errors;
}
