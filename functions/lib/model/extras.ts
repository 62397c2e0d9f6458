/** What a ticket can show of a finding beyond what a list holds. */

export interface Snippet {
  /** Of the main event. */
  line?: number;
  event?: string;
  lines: [number: number, text: string][];
}

export interface Occurrence {
  id: string;
  location?: string;
  line?: number;
}

export interface DependencyPath {
  kind: 'direct' | 'transitive' | 'file';
  /** The packages on the way to the component, or the file that holds it. */
  steps: string[];
}

export interface Attack {
  label: string;
  segment?: string;
  target?: string;
  payload?: string;
}

export interface Evidence {
  method?: string;
  attacks: Attack[];
}

export interface Detection {
  event: 'first' | 'gone' | 'back';
  at?: number;
}

export interface Guidance {
  analysis: string;
  suggestedFix?: string;
}

export interface Extras {
  snippet?: Snippet;
  occurrences?: Occurrence[];
  dependencyPath?: DependencyPath[];
  evidence?: Evidence;
  /** Oldest first. */
  history?: Detection[];
  assist?: Guidance;
}

export const EXTRAS = ['snippet', 'occurrences', 'dependencyPath', 'evidence', 'history', 'assist'] as const;

export type Extra = (typeof EXTRAS)[number];
