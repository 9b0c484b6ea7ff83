import { count } from '../../text/wording.js';
import type { NodeAnswer } from '../../cluster/call.js';
import { colors } from '../output.js';
import { renderReply } from './reply.js';

export function renderAnswer(answer: NodeAnswer): string {
  const text = answer.ok ? renderReply(answer.reply) : colors.red(`(error) ${answer.error}`);
  const label = colors.bold(`${answer.node}:`);
  return text.includes('\n') ? `${label}\n${text.replace(/^(?=.)/gm, '  ')}` : `${label} ${text}`;
}

export function renderFailures(failed: readonly NodeAnswer[], total: number): string {
  const onlyReadOnly = failed.every((answer) => !answer.ok && answer.error.startsWith('READONLY'));
  const hint = onlyReadOnly ? ' Replicas take no writes: use --primaries.' : '';
  return `Failed on ${failed.length} of ${count(total, 'node')}.${hint}`;
}
