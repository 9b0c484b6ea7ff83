import { pause } from '../connection/wait.js';
import { RctError } from '../errors/rct-error.js';
import { colors, isTerminal, print, wrap } from './output.js';

const CLEAR_SCREEN = '\x1b[H\x1b[J';
const [CLIP_LINES, WRAP_LINES] = ['\x1b[?7l', '\x1b[?7h'];

/**
 * Shows frame after frame, until the signal fires or the reader leaves. A terminal is redrawn, and a
 * pipe gets one frame below the other. Only a first frame that fails ends it.
 */
export async function watch(
  intervalMs: number,
  signal: AbortSignal,
  draw: () => Promise<string>,
): Promise<void> {
  const readerLeft = new AbortController();
  process.stdout.once('error', () => readerLeft.abort());
  const stop = AbortSignal.any([signal, readerLeft.signal]);
  const isStopped = (): boolean => stop.aborted;
  for (let frame = await draw(); !isStopped(); frame = await draw().catch(describeOutage)) {
    show(`${colors.dim(new Date().toISOString().replace(/\.\d+/, ''))}\n${frame}`);
    await pause(intervalMs, stop);
    if (isStopped()) return;
  }
}

function show(frame: string): void {
  if (!isTerminal(process.stdout) || process.env.TERM === 'dumb') {
    print(`${frame}\n`);
    return;
  }
  // A frame that scrolled would push its own top off the screen.
  const room = Math.max(8, (process.stdout.rows || 24) - 1);
  const lines = frame.split('\n');
  const cut = lines.length - room + 1;
  if (cut > 1) lines.splice(room - 5, cut, colors.dim(`... ${cut} more lines`));
  process.stdout.write(CLEAR_SCREEN + CLIP_LINES);
  print(lines.join('\n'));
  process.stdout.write(WRAP_LINES);
}

function describeOutage(error: unknown): string {
  if (error instanceof RctError) return wrap(`${error.message} Trying again.`);
  throw error;
}
