import { randomBytes } from 'node:crypto';
import type { Command } from '../../connection/replies.js';
import { codeOf, error, isError, textOf, type Protocol } from '../resp/frames.js';

/** Who a socket acts as, and how. Only clients with the same identity share one. */
export interface Identity {
  readonly user: Buffer;
  readonly password: Buffer;
  readonly protocol: Protocol;
  readonly database: number;
}

/** Only a user that needs no password accepts it. */
export const NO_PASSWORD: Buffer = Buffer.from(randomBytes(24).toString('hex'));
export const DEFAULT_USER: Buffer = Buffer.from('default');

export const PASSWORDLESS = error(
  'DENIED this user has no password, and the proxy lets in no such user on this address',
);

/** One command of a greeting. Its check gives the error for the client, if the node bars it. */
export interface Step {
  readonly command: Command;
  readonly check?: (reply: Buffer, node: string) => Buffer | undefined;
}

/**
 * A client that gave no password logs in too. A node may take rct's certificate for a user, and
 * that client must not become that user.
 */
export function greetingOf(
  { user, password, protocol, database }: Identity,
  { refuseAnonymous, fromReplicas }: { refuseAnonymous: boolean; fromReplicas: boolean },
): Step[] {
  const steps: (Step | false)[] = [
    refuseAnonymous && {
      command: ['AUTH', user, NO_PASSWORD],
      check: (reply) => (isError(reply) ? undefined : PASSWORDLESS),
    },
    { command: ['AUTH', user, password], check: loginStillHolds },
    protocol === 3 && { command: ['HELLO', 3], check: succeeds },
    database !== 0 && { command: ['SELECT', database], check: succeeds },
    fromReplicas && { command: ['READONLY'] },
  ];
  return steps.filter((step) => step !== false);
}

function loginStillHolds(reply: Buffer, node: string): Buffer | undefined {
  if (codeOf(reply) !== 'WRONGPASS') return succeeds(reply, node);
  return error(`NOAUTH ${node} does not accept the login of this connection. Log in again.`);
}

function succeeds(reply: Buffer, node: string): Buffer | undefined {
  return isError(reply) ? error(`${textOf(reply)} (from ${node})`) : undefined;
}
