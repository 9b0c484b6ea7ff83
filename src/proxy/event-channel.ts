/** A keyspace channel has a key after its head, and a keyevent channel has keys as its messages. */
export function headOf(channel: string): { kind?: string; length: number } {
  const [head = '', kind] = /^__key(space|event)@\d{1,10}__:/.exec(channel) ?? [];
  return { kind, length: head.length };
}
