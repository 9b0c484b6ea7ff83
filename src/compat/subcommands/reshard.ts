import { print } from '../../cli/output.js';
import { refusal } from '../../errors/rct-error.js';
import { moveSlotsChange } from '../../operations/reshard.js';
import { SLOT_COUNT, slotTotal } from '../../topology/slots.js';
import type { Answers } from '../answers.js';
import { runChange, wasCarriedOut } from '../change.js';
import { chooseReshard } from '../choices.js';
import { wholeOption } from '../command-line.js';
import { agreed, locked, soleAddress, type Invocation } from '../invocation.js';
import { requireSoundCluster } from '../report.js';
import { Roster } from '../roster.js';

// A pipe that gives the same wrong answer for ever must not be asked for ever.
const ATTEMPTS = 10;

export function reshard(invocation: Invocation): Promise<boolean> {
  const { values, answers } = invocation;
  const given = wholeOption(invocation, '--cluster-slots') ?? 0;
  return locked(invocation, soleAddress(invocation), async (session) => {
    const seen = await requireSoundCluster(session, 'resharding');
    const amount = given > 0 ? given : await askAmount(answers);
    const to = seen.requirePrimary(values.get('--cluster-to') ?? (await askTarget(answers))).id;
    const from = values.get('--cluster-from')?.split(',') ?? (await askSources(answers, seen));

    const change = moveSlotsChange('reshard', (topology) => {
      const moves = chooseReshard(sourcesOf(new Roster(topology), from, to), to, amount);
      const moved = slotTotal(moves);
      print(`\nReady to move ${amount} slots.`);
      if (moved < amount) {
        print(
          `*** As with redis-cli, the share of each source is rounded, so the total is only ${moved}. To move an exact count, use rct reshard.`,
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
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const amount = parseInt(await answers.require(question, '--cluster-slots'), 10);
    if (amount >= 1 && amount <= SLOT_COUNT) return amount;
  }
  throw refusal(
    'no-answer',
    'None of the answers was a valid number of slots.',
    'Give --cluster-slots.',
  );
}

function askTarget(answers: Answers): Promise<string> {
  return answers.require('What is the receiving node ID? ', '--cluster-to');
}

/** A wrong ID ends the run. Asking again would take a piped answer for the wrong question. */
async function askSources(answers: Answers, roster: Roster): Promise<string[]> {
  print('Please enter all the source node IDs.');
  print("  Type 'all' to take slots from every other primary, or 'done' after the last ID.");
  const sources: string[] = [];
  while (sources.length < roster.primaries.length + ATTEMPTS) {
    const question = `Source node #${sources.length + 1}: `;
    const answer = (await answers.require(question, '--cluster-from')).trim();
    if (answer === 'done') return sources;
    if (answer === 'all') return [answer];
    sources.push(roster.requirePrimary(answer).id);
  }
  throw refusal('no-answer', 'The list of sources has no end.', "End it with 'done'.");
}
