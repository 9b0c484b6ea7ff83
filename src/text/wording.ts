/** 16384 as `16,384`. By hand, because loading Intl costs more than a whole `check`. */
export function formatNumber(value: number): string {
  return String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** `1 slot`, `2 slots`, `2 primaries`, `2 keys`. */
export function count(amount: number, noun: string): string {
  const plural = /[^aeiou]y$/.test(noun) ? `${noun.slice(0, -1)}ies` : `${noun}s`;
  return `${formatNumber(amount)} ${amount === 1 ? noun : plural}`;
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KB', 'MB', 'GB', 'TB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const value = bytes / 1024 ** power;
  return `${value.toFixed(power === 0 || value >= 100 ? 0 : 1)} ${units[power] ?? ''}`;
}

export function formatDuration(milliseconds: number): string {
  if (milliseconds < 999.5) return `${Math.round(milliseconds)}ms`;
  if (milliseconds < 59_950) return `${Number((milliseconds / 1000).toFixed(1))}s`;
  const seconds = Math.round(milliseconds / 1000);
  const minutes = Math.floor(seconds / 60);
  return minutes < 60
    ? `${minutes}m ${seconds % 60}s`
    : `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}

/** `a, b and c`, or `a, b and 7 more` past the limit. */
export function listOf(items: readonly string[], limit = 5): string {
  const shown =
    items.length > limit ? [...items.slice(0, limit), `${items.length - limit} more`] : items;
  return shown.length < 2
    ? shown.join('')
    : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1) ?? ''}`;
}

/** Spells out the characters that a terminal would act on, or that reorder a line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code < 256 ? `\\x${hex(code)}` : `\\u${hex(code)}`;
  });
}

/** Any bytes as a quoted ASCII string, in the form that redis-cli reads back. */
export function quoteBytes(bytes: Uint8Array, limit = 200): string {
  const text = Buffer.from(bytes.subarray(0, limit))
    .toString('latin1')
    .replace(/["\\]/g, '\\$&')
    .replace(/[^ -~]/g, (character) => `\\x${hex(character.charCodeAt(0))}`);
  return `"${text}"${bytes.length > limit ? '...' : ''}`;
}

/** One word of a command that we suggest, safe to paste into a POSIX shell. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** Input repeated in an error: quoted, printable and short. */
export function quoteInput(text: string): string {
  return `"${printable(text.slice(0, 80))}${text.length > 80 ? '...' : ''}"`;
}

function hex(code: number): string {
  return code.toString(16).padStart(2, '0');
}
