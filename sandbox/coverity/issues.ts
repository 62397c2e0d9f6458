import { createHash } from 'node:crypto';

export interface Issue {
  /** 64 hexadecimal digits. It lasts from run to run. */
  key: string;
  path: string;
  line: number;
  checker: string;
  type: string;
  severity: 'critical' | 'high' | 'medium' | 'low' | 'audit';
  cwe: number;
  remediation: string;
}

export function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

/** A UUID that is the same for the same text. */
export function uuidOf(text: string): string {
  return hashOf(text).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-4$3-8$4-$5');
}

/** By default a SQL injection of high severity. The same path and checker give the same key. */
export function issue(path: string, details: Partial<Issue> = {}): Issue {
  const { checker = 'SQLI' } = details;
  return {
    key: hashOf(`${path} ${checker}`),
    path,
    line: 42,
    checker,
    type: 'SQL injection',
    severity: 'high',
    cwe: 89,
    remediation: 'Pass the value as a parameter of a prepared statement.',
    ...details,
  };
}
