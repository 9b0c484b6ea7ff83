import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { usageError } from '../errors/rct-error.js';

/** The server program to run: RCT_SERVER, else one on PATH. */
export function findServer(): Promise<string> {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const onPath = ['redis-server', 'valkey-server'].flatMap((name) =>
    folders.map((folder) => join(folder, name)),
  );
  const found = process.env.RCT_SERVER ?? onPath.find(isExecutable);
  if (found !== undefined) return Promise.resolve(found);
  throw usageError('no-server', 'Found no redis-server or valkey-server.', 'Set RCT_SERVER.');
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
