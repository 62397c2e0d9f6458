/** What a Squore server holds, and what its users do. */
import type { Clock } from '../clock.ts';

/** What the manual leaves open. The first value of each is the default. */
export const READINGS = {
  /** Whether findings and artefacts have the same ids in the next analysis. */
  ids: ['change', 'last'],
  /** `on-request`: only to a filter on the status. */
  relaxed: ['listed', 'dropped', 'on-request'],
  /** The version id of an analysis that overwrites the draft. */
  draftId: ['new', 'kept'],
  analysisTime: ['iso', 'epoch', 'display', 'absent'],
  /** `none-with-fields`: `fields=` drops them like any other member. */
  links: ['absolute', 'relative', 'none-with-fields'],
  /** What happens to a `size` above `maxPageSize`. */
  largePages: ['capped', 'refused'],
  order: ['oldest-first', 'newest-first', 'unsteady'],
  /** Whether an artefact's findings include those of the artefacts below it. */
  descendants: ['included', 'left-out'],
  /** `RELAXED_FALSE_POSITIVE`, `FALSE_POSITIVE` or `{ id, name }`, for any status but `OPEN`. */
  statuses: ['prefixed', 'bare', 'object'],
  location: ['english', 'translated'],
  categories: ['on-request', 'always'],
  /** `CRITICAL` or `SCALE_SEVERITY.CRITICAL`. */
  levelIds: ['bare', 'with-scale'],
  /** Which branch a project's artefacts are of. */
  branch: ['first', 'last-analysed'],
} as const;
export type Quirks = { -readonly [K in keyof typeof READINGS]: (typeof READINGS)[K][number] };

/** What a data provider reports. */
export interface Violation {
  /** Squore knows a finding again by this, and so keeps its status. */
  key: string;
  tool: string;
  rule: string;
  /** On the scale of severity. */
  level?: string;
  path: string;
  /** The function that holds it, if it is not the file's own. */
  within?: string;
  line: number;
}

export function violation(path: string, details: Partial<Violation> = {}): Violation {
  const found = { tool: 'SQUORE', rule: 'R_NOGOTO', level: 'CRITICAL', path, within: 'main()', line: 10, ...details };
  return { key: [found.tool, found.rule, path, found.within, found.line].join(' '), ...found };
}

export interface Artefact {
  id: number;
  name: string;
  path?: string;
  type: { id: string };
}

export interface Version {
  id: number;
  isBaseline: boolean;
  /** The root first. */
  artefacts: Artefact[];
  findings: (Violation & { id: number; artefact: Artefact })[];
}

export interface Branch {
  id: number;
  name: string;
  version?: Version;
}

interface AnalysisOptions {
  branch?: string;
  isBaseline?: boolean;
  /** Anything but `SUCCESSFUL` stands for an analysis that shows before it has finished. */
  status?: string;
}

export class Project {
  readonly id: number;
  name: string;
  rootType = 'APPLICATION';
  readonly branches: [Branch, ...Branch[]];
  /** By the key of a violation. Any other is `OPEN`. */
  readonly statuses = new Map<string, string>();
  last?: { branch: Branch; at: number; status: string };
  readonly #site: Site;
  readonly #ids = new Map<string, number>();

  constructor(site: Site, name: string) {
    this.#site = site;
    this.id = site.nextId();
    this.name = name;
    this.branches = [{ id: site.nextId(), name: 'main' }];
  }

  /** The version that the API gives the artefacts of. */
  get shown(): Version | undefined {
    return (this.#site.quirks.branch === 'first' ? this.branches[0] : this.last?.branch)?.version;
  }

  /** An analysis by the tools that these violations are of. Any other tool has not run, or has found nothing. */
  analyse(
    violations: Violation[],
    { branch: name = 'main', isBaseline = false, status = 'SUCCESSFUL' }: AnalysisOptions = {},
  ): void {
    const site = this.#site;
    const branch = this.branches.find((one) => one.name === name) ?? { id: site.nextId(), name };
    if (!this.branches.includes(branch)) this.branches.push(branch);
    if (site.quirks.ids === 'change') this.#ids.clear();
    const idOf = (key: string): number => {
      const id = this.#ids.get(`${name} ${key}`) ?? site.nextId();
      this.#ids.set(`${name} ${key}`, id);
      return id;
    };
    const artefacts = new Map<string, Artefact>();
    const artefactOf = (type: string, artefactName: string, path?: string): Artefact => {
      const key = `${type} ${path} ${artefactName}`;
      const artefact = artefacts.get(key) ?? { id: idOf(key), name: artefactName, path, type: { id: type } };
      artefacts.set(key, artefact);
      return artefact;
    };
    artefactOf(this.rootType, this.name);
    const findings = violations.map((one) => {
      const file = artefactOf('C_FILE', one.path.slice(one.path.lastIndexOf('/') + 1), one.path);
      return {
        ...one,
        id: idOf(one.key),
        artefact: one.within ? artefactOf('C_FUNCTION', one.within, one.path) : file,
      };
    });
    const draftId = site.quirks.draftId === 'kept' && !branch.version?.isBaseline ? branch.version?.id : undefined;
    branch.version = { id: draftId ?? site.nextId(), isBaseline, artefacts: [...artefacts.values()], findings };
    this.last = { branch, at: site.clock.now(), status };
  }

  /** A person changes a finding's status, which takes no analysis. */
  setStatus({ key }: Pick<Violation, 'key'>, status: string): void {
    this.statuses.set(key, status);
  }

  relax(found: Pick<Violation, 'key'>): void {
    this.setStatus(found, 'RELAXED_FALSE_POSITIVE');
  }
}

export class Site {
  readonly clock: Clock;
  token = 'sandbox-squore-token';
  projects: Project[] = [];
  maxPageSize = 1000;
  readonly quirks: Quirks = {
    ids: 'change',
    relaxed: 'listed',
    draftId: 'new',
    analysisTime: 'iso',
    links: 'absolute',
    largePages: 'capped',
    order: 'oldest-first',
    descendants: 'included',
    statuses: 'prefixed',
    location: 'english',
    categories: 'on-request',
    levelIds: 'bare',
    branch: 'first',
  };
  #lastId = 0;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  nextId(): number {
    return ++this.#lastId;
  }

  addProject(name: string): Project {
    const project = new Project(this, name);
    this.projects.push(project);
    return project;
  }

  deleteProject(project: Project): void {
    this.projects = this.projects.filter((other) => other !== project);
  }
}
