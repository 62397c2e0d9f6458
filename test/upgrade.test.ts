import { describe, expect, test } from 'vitest';
import { hashPolicy, policySchema } from '../functions/lib/policy/schema.ts';
import { GERMAN } from '../sandbox/jira/language.ts';
import { changed, sast } from '../sandbox/polaris/issues.ts';
import { addPortfolio } from '../sandbox/portfolio.ts';
import { commentsOn, cve, DEPLOYMENTS, problemsOf, release } from './support/lifecycle.ts';
import { loadRelease, RELEASES } from './support/releases.ts';
import { collectWrites, expectRoundTrips } from './support/round-trip.ts';
import { createWorld, DAY, many, MINUTE } from './support/world.ts';

const code = many(12);
const [fixed, done, declined, duplicate, unclear, mistaken, automated, excluded, risen, edited, archived, open] = code;
const medium = sast('src/Medium.java', { severity: 'medium' });
const critical = (one) => changed(one, { severity: 'critical' });

/** How the current code stores an item of the first release. */
function afterMigration(partition, json) {
  if (partition !== 'tickets' || !json.step?.stuck) return json;
  return { ...json, blocked: { move: json.step.kind, since: 0, why: expect.any(String) } };
}

describe.each(RELEASES.flatMap((commit) => DEPLOYMENTS.map((deployment) => [commit, deployment])))(
  'a ledger that release %s wrote, on Jira %s',
  (commit, deployment) => {
    const isFirst = commit === RELEASES[0];

    async function released({ jira, ...settings } = {}) {
      const old = await loadRelease(commit);
      const world = await createWorld({ rules: old.EXAMPLE_RULES, ...settings, jira: { deployment, ...jira } });
      async function oldPass(pass = 'sweep') {
        world.clock.advance(10 * MINUTE);
        await old.passOutcome(world.options({ policy: old.policySchema.parse(world.source) }), pass);
        world.clock.advance(10 * MINUTE);
      }
      return Object.assign(world, {
        old,
        oldPass,
        items: collectWrites(world),
        ticketOf: (one) => world.ticketsOf(one)[0],
      });
    }

    /** Tickets in every state, among them those that the release left untrue. */
    async function eventful(settings, translations = {}) {
      const world = await released(settings);
      const { site, project, ticketOf } = world;
      site.quirks.translations = translations;
      const { web } = addPortfolio(world.tenant);
      project.scan('SAST', [...code, medium]);
      project.scan('SCA', [cve(1)]);
      await world.oldPass();
      project.scan('SCA', [cve(1), cve(2)]);
      project.scan('SAST', [...code.filter((one) => ![fixed, automated, archived, duplicate].includes(one)), medium]);
      site.setStatus(ticketOf(duplicate), 'Done', 'Duplicate');
      await world.oldPass();

      for (const [one, resolution] of [
        [declined, "Won't Do"],
        [unclear, 'Parked'],
        [mistaken, 'False Positive'],
      ])
        site.setStatus(ticketOf(one), 'Done', resolution);
      site.setStatus(ticketOf(automated), 'Done', 'Auto-closed', 'app');
      ticketOf(archived).archived = true;
      ticketOf(edited).fields.description = 'Our plan';
      world.tenant.deleteProject(web);
      world.clock.advance(9 * DAY);
      const replaced = new Map([
        [risen, critical(risen)],
        [excluded, { ...excluded, excluded: true }],
      ]);
      world.latest = [...code.filter((one) => one !== fixed).map((one) => replaced.get(one) ?? one), medium];
      project.scan('SAST', world.latest);
      await world.oldPass();
      site.setStatus(ticketOf(done), 'Done', 'Done');
      for (const pass of ['sweep', 'full']) await world.oldPass(pass);
      return world;
    }

    const lifecycle = { onOverdue: { labels: 'overdue' }, resolutions: { 'False Positive': 'false-positive' } };

    test('is followed by no write, and the next scan puts right what the release had missed', async () => {
      const world = await eventful({ lifecycle });
      const statuses = (...findings) => new Set(findings.map((one) => world.ticketOf(one).status));
      // The first release left these two closed. Later releases reopened them.
      const leftByRelease = new Set([isFirst ? 'Done' : 'To Do']);
      expect(statuses(unclear, automated)).toEqual(leftByRelease);
      expect(await world.furtherWrites({ standing: [/cannot be reopened/] })).toEqual([]);
      world.clock.advance(2 * DAY);
      expect(await world.furtherWrites({ standing: [/cannot be reopened/] })).toEqual([]);

      world.project.scan('SAST', world.latest);
      await world.attempt('poll');
      expect([statuses(done, duplicate, open), statuses(fixed, declined, mistaken)]).toEqual([
        new Set(['To Do']),
        new Set(['Done']),
      ]);
      expect(statuses(unclear, automated)).toEqual(leftByRelease);
      expect([world.ticketOf(risen).fields.priority, commentsOn(world.ticketOf(risen))]).toEqual([
        'Highest',
        [expect.stringContaining('from high to critical')],
      ]);
      expect([open, edited].flatMap((one) => world.ticketOf(one).comments)).toEqual([]);
      expect((await problemsOf(world)).toSorted()).toEqual(
        expect.arrayContaining(
          [
            /cannot be reopened/,
            ...(isFirst ? [/was closed as "Parked"/] : []),
            /has been excluded/,
            /no longer shows its project/,
          ].map((text) => expect.stringMatching(text)),
        ),
      );
      const unclearCloses = isFirst ? [/was closed as "Auto-closed"/, /was closed as "Parked"/] : [];
      expect(await world.furtherWrites({ standing: [/cannot be reopened/, ...unclearCloses] })).toEqual([]);
    });

    test('is followed by no write under a German account and policy', async () => {
      const jira = { issueType: 'Fehler', priorities: { critical: 'Höchste', high: 'Hoch' } };
      const german = { close: { status: 'Fertig' }, resolutions: { 'Wird nicht erledigt': 'intentional' } };
      const world = await eventful({ jira, lifecycle: german }, GERMAN);
      expect([
        world.triageOf(declined).status,
        await world.furtherWrites({ standing: [/cannot be reopened/] }),
      ]).toEqual(['dismissed', []]);
      world.project.scan('SAST', world.latest);
      await world.attempt('poll');
      expect([done, declined].map((one) => world.ticketOf(one).status)).toEqual(['To Do', 'Done']);
    });

    test('follows what changes after the upgrade, also before its first pass', async () => {
      const world = await released();
      world.project.scan('SAST', [risen, fixed, medium]);
      await world.oldPass();
      world.project.scan('SAST', [critical(risen), medium]);
      await world.run('poll');
      expect([world.ticketOf(risen).fields.priority, world.ticketOf(fixed).status]).toEqual(['Highest', 'Done']);
      world.project.scan('SAST', [critical(risen), critical(medium)]);
      // The first release's example rules do not act on `worsened`.
      expect((await world.run()).triaged).toEqual(isFirst ? { fixBy: 1 } : { fixBy: 1, status: 1, link: 1 });
    });

    test.each([
      ['a line moved under a priority that a rule set', { priority: 'Low' }, { 'line-number': 40 }, ['Low', 0]],
      ['a rise that the summary does not show', { summary: '{project}' }, { severity: 'critical' }, ['Highest', 1]],
    ])('tells the truth after the next scan about %s', async (_, ticket, change, [priority, comments]) => {
      const world = await released({ rules: [{ name: 'all', ticket }] });
      for (const found of [open, changed(open, change)]) {
        world.project.scan('SAST', [found]);
        await world.oldPass('full');
      }
      expect(await world.furtherWrites()).toEqual([]);
      world.clock.advance(MINUTE);
      world.project.scan('SAST', [changed(open, change)]);
      await world.run('poll');
      expect([world.tickets[0].fields.priority, world.tickets[0].comments.length]).toEqual([priority, comments]);
    });

    test('leaves alone a group that it summed up by another finding than would lead now', async () => {
      const world = await released({ rules: [{ name: 'all', ticket: { groupBy: 'file', summary: '{type}' } }] });
      const leak = { ...sast('src/A.java', { type: 'Resource Leak', cwe: 404 }), id: '0'.repeat(32) };
      const found = [leak, sast('src/A.java', { line: 2 })];
      world.project.scan('SAST', found);
      await world.oldPass('full');
      expect(await world.furtherWrites()).toEqual([]);
      world.clock.advance(MINUTE);
      world.project.scan('SAST', found);
      expect([await world.furtherWrites(), world.tickets[0].fields.summary]).toEqual([
        [],
        isFirst ? 'Resource Leak' : 'SQL Injection',
      ]);
    });

    test('raises a group whose members change as one of them worsens', async () => {
      const world = await released({ rules: [{ name: 'all', ticket: true }] });
      world.project.scan('SCA', [cve(1, { severity: 'high' }), cve(2, { severity: 'high' })]);
      await world.oldPass('full');
      world.project.scan('SCA', [cve(1, { severity: 'critical' })]);
      await world.run('poll');
      expect(world.tickets[0].fields.priority).toBe('Highest');
    });

    test('has only items that are stored again as they were', async () => {
      const { items } = await eventful({ lifecycle });
      expect(items.filter(({ pk }) => pk.startsWith('tickets#')).length).toBeGreaterThan(code.length);
      await expectRoundTrips(items, isFirst ? afterMigration : undefined);
    });

    test('is kept under the stored names that the release used', async () => {
      const [old, current] = [await released({ dryRun: true }), await released({ dryRun: true })];
      async function namesAfter(world, pass) {
        const { items, project } = world;
        project.scan('SAST', [fixed, open]);
        await pass();
        world.settings.dryRun = false;
        await pass();
        project.scan('SAST', [open]);
        await pass();
        const namesIn = ({ pk, data }) =>
          [...data.matchAll(/"([a-zA-Z]+)":/g)].map(([, name]) => `${pk.split('#')[0]} ${name}`);
        return [...new Set(items.flatMap(namesIn))];
      }
      const before = await namesAfter(old, () => old.oldPass('full'));
      expect(before).toEqual(expect.arrayContaining(['tickets cohorts', 'work changing', 'absences tool']));
      expect(await namesAfter(current, () => current.run())).toEqual(expect.arrayContaining(before));
    });

    test('keeps its held dismissals, and lets a ticket that could not be reopened be released at once', async () => {
      const world = await released({ limits: { dismissalsPerProjectPerPass: 1 } });
      expect(hashPolicy(policySchema.parse(world.source))).toBe(
        world.old.hashPolicy(world.old.policySchema.parse(world.source)),
      );
      const noise = many(2, {}, 'src/test');
      for (const found of [[archived], [], [archived, ...noise]]) {
        if (found.length > 1) world.ticketOf(archived).archived = true;
        world.project.scan('SAST', found);
        await world.oldPass();
      }
      expect(await release(world)).toEqual([
        '2 dismissals will be made',
        expect.stringContaining('SEC-1 will be replaced'),
      ]);
      expect(await world.run('sweep')).toMatchObject({ triaged: { dismiss: 2 }, ticketsOpened: [{ key: 'SEC-2' }] });
    });
  },
);
