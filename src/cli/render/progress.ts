import { count, formatDuration, formatNumber } from '../../text/wording.js';
import type { OperationEvent } from '../../cluster/session.js';

type Progress = Extract<OperationEvent, { type: 'progress' }>;

const BAR_WIDTH = 16;

export function progressBar({ done, total }: Progress): string {
  const filled = Math.round(BAR_WIDTH * Math.min(1, done / Math.max(1, total)));
  return '█'.repeat(filled) + '░'.repeat(BAR_WIDTH - filled);
}

/** `1,024/4,096 slots, 52,100 keys/s, 3s left` */
export function describeProgress(progress: Progress, elapsedMs: number): string {
  const { done, total, unit, keys } = progress;
  const perSecond = (amount: number): number => (amount * 1000) / Math.max(1, elapsedMs);
  const rate = keys ? count(perSecond(keys), 'key') : count(perSecond(done), unit);
  const parts = [`${formatNumber(done)}/${count(total, unit)}`, `${rate}/s`];
  if (done > 0 && done < total) {
    const seconds = Math.ceil((total - done) / perSecond(done));
    parts.push(`${formatDuration(seconds * 1000)} left`);
  }
  return parts.join(', ');
}
