import { addAbortSignal } from 'node:stream';
import { isTerminal } from '../cli/output.js';
import { askSecret, canAsk } from '../cli/prompts.js';
import { throwIfStopped } from '../connection/wait.js';
import { refusal, usageError } from '../errors/rct-error.js';
import { formatBytes } from '../text/wording.js';

const LONGEST_ANSWER = 64 * 1024;
// A server takes no longer argument by default.
const LONGEST_ARGUMENT = 512 * 1024 * 1024;
const NEWLINE = 0x0a;

/**
 * Answers from standard input, whether typed or piped. It is not touched before the first question,
 * so that a shell loop around rct keeps its own input.
 */
export class Answers {
  private chunks?: AsyncIterator<Buffer, undefined>;
  private unread: Buffer = Buffer.alloc(0);

  constructor(private readonly signal: AbortSignal) {}

  async confirm(question: string): Promise<boolean> {
    return (await this.ask(question))?.trim().startsWith('yes') ?? false;
  }

  /** For a question that has no default. */
  async require(question: string, flag: string): Promise<string> {
    const answer = await this.ask(question);
    if (answer !== undefined) return answer;
    throw refusal(
      'no-answer',
      'The input ended before the question was answered.',
      `Give ${flag}.`,
    );
  }

  secret(question: string, flag: string): Promise<string> {
    return canAsk() ? askSecret(question) : this.require(`${question}: `, flag);
  }

  /** All that is left, as bytes. */
  async rest(): Promise<Buffer> {
    const pieces = [this.unread];
    let size = this.unread.length;
    for (let chunk = await this.read(); chunk; chunk = await this.read()) {
      pieces.push(chunk);
      requireAtMost((size += chunk.length), LONGEST_ARGUMENT);
    }
    this.unread = Buffer.alloc(0);
    return Buffer.concat(pieces);
  }

  close(): void {
    if (this.chunks) process.stdin.destroy();
  }

  /** One line, or undefined at the end of the input. */
  private async ask(question: string): Promise<string | undefined> {
    process.stdout.write(question);
    while (!this.unread.includes(NEWLINE)) {
      requireAtMost(this.unread.length, LONGEST_ANSWER);
      const chunk = await this.read();
      if (!chunk) break;
      this.unread = Buffer.concat([this.unread, chunk]);
    }
    const end = this.unread.indexOf(NEWLINE) + 1 || this.unread.length;
    const line = this.unread.toString('utf8', 0, end);
    this.unread = this.unread.subarray(end);
    if (!isTerminal(process.stdin) || !line.endsWith('\n')) process.stdout.write('\n');
    return line === '' ? undefined : line.replace(/^\uFEFF|\r?\n$/g, '');
  }

  private async read(): Promise<Buffer | undefined> {
    this.chunks ??= addAbortSignal(this.signal, process.stdin)[Symbol.asyncIterator]();
    const next = await this.chunks.next().catch(() => undefined);
    throwIfStopped(this.signal);
    return next?.value;
  }
}

function requireAtMost(bytes: number, limit: number): void {
  if (bytes <= limit) return;
  throw usageError(
    'input-too-large',
    `Standard input is longer than the limit of ${formatBytes(limit)}.`,
    'Check what is piped to rct.',
  );
}
