import type { Finding } from '../finding.ts';

/** Passwords, keys and credentials that stand in code, comments or configuration. */
const SECRET_CWES = new Set([13, 256, 258, 259, 260, 321, 540, 541, 547, 555, 615, 798, 1392, 1393, 1394]);
const SECRET_WORDS =
  /hard[ _-]?coded|secret|(exposed|embedded|leaked)[ _-](credential|password|token|key)|(credential|password|token|key)s?[ _-]in[ _-]/i;

/** Whether the code at this finding may be a secret itself. In doubt it is. */
export function isAboutSecret({ cwes, type, title, checker }: Finding): boolean {
  return cwes.some((cwe) => SECRET_CWES.has(cwe)) || SECRET_WORDS.test([type, title, checker].join(' '));
}
