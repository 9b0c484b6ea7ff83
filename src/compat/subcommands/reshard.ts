import { print } from '../../cli/output.js';
import { refusal } from '../../errors/rct-error.js';
import { moveSlotsChange } from '../../operations/reshard.js';
import { SLOT_COUNT } from '../../topology/slots.js';
import type { Answers } from '../answers.js';
import { runChange, wasCarriedOut } from '../change.js';
import { chooseReshard } from '../choices.js';
import { wholeOption } from '../command-line.js';
import { agreed, connected, soleAddress, type Invocation } from '../invocation.js';
import { requireSoundCluster } from '../report.js';
import { notAPrimary, Roster } from '../roster.js';

// A pipe that gives the same wrong answer for ever must not be asked for ever.
const ATTEMPTS = 10;

export function reshard(invocation: Invocation): Promise<boolean> {
  const { values, answers } = invocation;
  const given = wholeOption(invocation, '--cluster-slots') ?? 0;
  return connected(invocation, soleAddress(invocation), async (session) => {
    const seen = await requireSoundCluster(session, 'resharding');
    const amount = given > 0 ? given : await askAmount(answers);
    const to = seen.requirePrimary(
      values.get('--cluster-to') ?? (await askTarget(answers, seen)),
    ).id;
    const from = values.get('--cluster-from')?.split(',') ?? (await askSources(answers, seen));

    const change = moveSlotsChange('reshard', (topology) => {
      const moves = chooseReshard(sourcesOf(new Roster(topology), from, to), to, amount);
      const moved = moves.reduce((sum, { slots }) => sum + slots.size, 0);
      print(`\nReady to move ${amount} slots.`);
      if (moved < amount) {
        print(
          `*** As with redis-cli, the sources' shares come to only ${moved}. rct reshard moves an exact count.`,
        );
      }
      return moves;
    });
    const result = await runChange(invocation, session, change, () =>
      agreed(invocation, 'Do you want to proceed with the proposed reshard plan (yes/no)? '),
    );
    return wasCarriedOut(invocation, result);
  });
}

function sourcesOf(roster: Roster, names: readonly string[], target: string): Roster['primaries'] {
  const words = names.map((name) => name.trim()).filter(Boolean);
  const named = words.includes('all')
    ? roster.primaries
    : words.map((id) => roster.requirePrimary(id));
  const sources = [...new Set(named)].filter(({ id }) => id !== target);
  if (sources.length > 0) return sources;
  throw refusal(
    'no-sources',
    'No source nodes given, operation aborted.',
    'Name a primary other than the target in --cluster-from.',
  );
}

async function askAmount(answers: Answers): Promise<number> {
  const question = `How many slots do you want to move (from 1 to ${SLOT_COUNT})? `;
  const isValid = (text: string): boolean =>
    parseInt(text, 10) >= 1 && parseInt(text, 10) <= SLOT_COUNT;
  return parseInt(await insist(answers, question, '--cluster-slots', isValid), 10);
}

function askTarget(answers: Answers, roster: Roster): Promise<string> {
  return insist(answers, 'What is the receiving node ID? ', '--cluster-to', (id) =>
    isPrimary(roster, id),
  );
}

async function askSources(answers: Answers, roster: Roster): Promise<string[]> {
  print('Please enter all the source node IDs.');
  print("  Type 'all' to take slots from every other primary, or 'done' after the last ID.");
  const sources: string[] = [];
  while (sources.length <= roster.primaries.length + ATTEMPTS) {
    const answer = await insist(
      answers,
      `Source node #${sources.length + 1}: `,
      '--cluster-from',
      (text) => text === 'all' || text === 'done' || isPrimary(roster, text),
    );
    if (answer === 'done') return sources;
    if (answer === 'all') return [answer];
    sources.push(answer);
  }
  throw noValidAnswer('--cluster-from');
}

function isPrimary(roster: Roster, id: string): boolean {
  if (roster.findPrimary(id)) return true;
  print(`*** ${notAPrimary(id)}`);
  return false;
}

async function insist(
  answers: Answers,
  question: string,
  flag: string,
  isValid: (answer: string) => boolean,
): Promise<string> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const answer = (await answers.require(question, flag)).trim();
    if (isValid(answer)) return answer;
  }
  throw noValidAnswer(flag);
}

function noValidAnswer(flag: string): Error {
  return refusal('no-answer', 'The question got no answer that can be used.', `Give ${flag}.`);
}
