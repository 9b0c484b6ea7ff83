// The one place that reads the words of a server's error. The first pattern that matches decides.
const PATTERNS = {
  // Redis 6 has one reply for both.
  'unknown-or-misused-subcommand': /^ERR unknown subcommand or wrong number of arguments/i,
  // This reply repeats the arguments, which may hold any of the words below.
  'unknown-command': /^ERR unknown (sub)?command/i,
  redirected: /^(MOVED|ASK) /,
  'cluster-down': /^CLUSTERDOWN/,
  'no-script': /^(NOSCRIPT|ERR Function not found)/,
  'key-exists': /^BUSYKEY/,
  'key-denied': /^NOPERM.*to access/,
  // A denied EXEC is reported as an aborted transaction.
  denied: /^(EXECABORT .*)?NOPERM/,
  'denied-in-script': /executing the script|ACL failure|NOPERM/,
  'no-password': /^NOAUTH/,
  'wrong-password': /^WRONGPASS|invalid password/,
  'needless-password': /without any password configured|no password is set/,
  'protected-mode': /^DENIED/,
  'foreign-payload': /payload version/,
  'bad-payload': /Bad data format/,
  'no-database': /DB index|SELECT is not allowed/i,
  'not-cluster': /cluster support disabled/,
  'unknown-node': /^ERR Unknown node/,
  'not-empty': /^ERR To set a \w+ the node must be empty/,
  'not-a-replica': /You should send/,
  'primary-down': /is down or failed/,
  'rewrite-running': /already in progress/,
  'no-transaction': /without MULTI/,
  demoted: /^(READONLY You can't write|UNBLOCKED force unblock)/,
} satisfies Record<string, RegExp>;

/** Why a server refused a command, as far as rct acts on it. */
export type ReplyCause = keyof typeof PATTERNS | 'other';

// MIGRATE passes on what its target has said.
const RELAYED = /^ERR Target instance replied with error: -?/;

// A script can fail with any words after it has written, so only the server's exact words count.
const BEFORE_A_SCRIPT =
  /^(TRYAGAIN Multiple keys|CLUSTERDOWN (The cluster|Hash slot)|(LOADING|BUSY) \w+ is |MASTERDOWN Link)(?!.*@user_)/;

export interface Classified {
  readonly why: ReplyCause;
  /** The cause is that of MIGRATE's target, and not of the node that was asked. */
  readonly isRelayed: boolean;
  /** The trouble may pass, and if the command was a script, none of it has run. */
  readonly cameBeforeScript: boolean;
}

export function classifyReply(reply: string): Classified {
  const own = reply.replace(RELAYED, '');
  const causes = Object.keys(PATTERNS) as (keyof typeof PATTERNS)[];
  return {
    why: causes.find((cause) => PATTERNS[cause].test(own)) ?? 'other',
    isRelayed: own !== reply,
    cameBeforeScript: BEFORE_A_SCRIPT.test(reply),
  };
}

/** Whether a server's account of a failed atomic migration says that it would fail so again. */
export function isLastingJobError(account: string): boolean {
  return /NOPERM|NOAUTH|WRONGPASS|auth(?!-reply)|permission|module/i.test(account);
}
