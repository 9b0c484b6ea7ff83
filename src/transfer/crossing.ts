import { evictsByUse, measureKeptBy, type Measure } from '../keyspace/key-usage.js';
import type { Idempotence } from '../keyspace/read-stream.js';
import type { ServerInfo } from '../topology/server-info.js';
import { BUNDLED_MODULES, hasIdempotence, readsDumpsOf } from '../topology/server-traits.js';

const DEFAULT_IDEMPOTENCE = { seconds: 100, maxSize: 100 };

/** What can pass from one server to every primary of a cluster. */
export interface Crossing {
  readonly payloads: boolean;
  /** The cluster has each module that was loaded into the source, in that version or a later one. */
  readonly modules: boolean;
  readonly hasOlderModule: boolean;
  /** Redis 6.0 exits when it is sent a value of a module that it lacks. 6.2 is taken for the same. */
  readonly mayTryModules: boolean;
  /** `unused` where the source has no such thing. */
  readonly idempotence: 'unused' | 'crosses' | 'lost';
  /** What the source knows of the use of its keys, if the cluster evicts by that. */
  readonly measure?: Measure;
}

export function crossingOf(source: ServerInfo, primaries: readonly ServerInfo[]): Crossing {
  const loaded = [...source.modules].filter(([name]) => !BUNDLED_MODULES.includes(name));
  const measure = measureKeptBy(source);
  const isUseful = primaries.some((info) => evictsByUse(info) && measureKeptBy(info) === measure);
  return {
    payloads: primaries.every((info) => readsDumpsOf(info, source)),
    modules: primaries.every(({ modules }) =>
      loaded.every(([name, version]) => (modules.get(name) ?? -1) >= version),
    ),
    hasOlderModule: primaries.some(({ modules }) =>
      loaded.some(([name, version]) => (modules.get(name) ?? Infinity) < version),
    ),
    mayTryModules: primaries.every(({ version }) => parseInt(version) >= 7),
    idempotence: !hasIdempotence(source)
      ? 'unused'
      : primaries.every(hasIdempotence)
        ? 'crosses'
        : 'lost',
    measure: isUseful ? measure : undefined,
  };
}

/** Whether a copy that is made in pieces would lack something of this. */
export function isLostInPieces(state: Idempotence | undefined, crossing: Crossing): boolean {
  if (!state) return false;
  const { seconds, maxSize } = DEFAULT_IDEMPOTENCE;
  const isSet = state.seconds !== seconds || state.maxSize !== maxSize;
  return state.tracked > 0 || (isSet && crossing.idempotence === 'lost');
}
