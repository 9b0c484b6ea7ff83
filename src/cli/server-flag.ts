import { Flags } from '@oclif/core';
import { namedServer } from '../sandbox/find-server.js';

/** For a command that starts servers on this machine. */
export const serverFlag = {
  server: Flags.string({
    helpValue: 'PATH',
    summary: 'The server program (default: $RCT_SERVER, else one on PATH)',
  }),
};

export function serverOf(name: string | undefined): string | undefined {
  return name === undefined ? undefined : namedServer(name, '--server');
}
