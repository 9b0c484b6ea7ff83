import type { Value } from './resp/value.js';

/** The one place where names are changed on their way in, and changed back on their way out. */
export interface Rewriter {
  /**
   * Sees each request that is not about the connection itself, before it is routed. `name` is `GET`
   * or `OBJECT ENCODING`, and `keys` are places in `args`. Keys must stay in their places.
   */
  request(name: string, args: readonly Buffer[], keys: readonly number[]): Rewritten | undefined;
  /** Sees the items of each pub/sub message and confirmation. Undefined drops a message. */
  message(items: Value[]): Value[] | undefined;
}

export type Rewritten =
  | { readonly error: string }
  | {
      readonly args: readonly Buffer[];
      /** Gets the whole reply, which may be an error. */
      readonly reply?: (reply: Value) => Value;
    };
