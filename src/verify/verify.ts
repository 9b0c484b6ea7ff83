import { throwIfStopped } from '../connection/wait.js';
import { count } from '../text/wording.js';
import { requireReplaceable, writeFileAtomically } from '../files/write-file.js';
import {
  FINGERPRINT_FILE,
  formatFingerprint,
  looksLikeFingerprint,
  readFingerprint,
} from '../formats/fingerprint.js';
import { DIGEST_VERSION, type DigestVersion } from '../keyspace/key-digest.js';
import { VectorsDenied } from '../keyspace/read-vectors.js';
import { SLOT_COUNT, SlotSet, slotsOf } from '../topology/slots.js';
import { entryAddress, type Topology } from '../topology/topology.js';
import type { Session } from '../cluster/session.js';
import { Fingerprint, type Comparison } from './fingerprint.js';
import { proveFollowing } from './following.js';
import { problem, type Problem } from './problem.js';
import { readContent } from './read-content.js';
import { proveServing } from './serving.js';

export interface VerifyRequest {
  /** The file to write a fingerprint to. */
  readonly save?: string;
  /** The file to compare with. */
  readonly against?: string;
}

export interface VerifyResult {
  readonly ok: boolean;
  /** The node that rct reached the cluster through. */
  readonly address: string;
  readonly servedSlots: number;
  readonly replicas: number;
  readonly followingReplicas: number;
  readonly problems: readonly Problem[];
  /** Each of these two is missing if it was not asked for, or if some slot is not served. */
  readonly saved?: { readonly file: string; readonly keys: number };
  readonly compared?: { readonly file: string; readonly keys: number } & Comparison;
}

/** Proves that every slot is served and every replica follows, then saves or compares content. */
export async function verify(
  session: Session,
  { save, against }: VerifyRequest = {},
): Promise<VerifyResult> {
  const [before, now] = [new Fingerprint(), new Fingerprint()];
  try {
    if (save !== undefined) {
      await requireReplaceable(save, 'a fingerprint', looksLikeFingerprint, '--save');
    }
    let version: DigestVersion = DIGEST_VERSION;
    if (against !== undefined) {
      version = await readFingerprint(against, (line) => {
        throwIfStopped(session.signal);
        before.addLine(line);
      });
    }
    const topology = await session.cluster.observe();
    session.emit({ type: 'task', title: 'Check every slot and replica' });
    const unserved = await proveServing(session, topology);
    const detached = await proveFollowing(session, topology);
    const problems = [...unserved, ...detached];

    let content: Pick<VerifyResult, 'saved' | 'compared'> = {};
    if (unserved.length > 0 && (save ?? against) !== undefined) {
      const skipped = save === undefined ? 'compared' : 'saved';
      problems.push(problem('not-verified', `Nothing was ${skipped}, as keys could be missed.`));
    } else if (save !== undefined) {
      content = { saved: { file: save, keys: await saveContent(session, topology, save) } };
    } else if (against !== undefined) {
      const { keys, readAt } = await readContent(session, topology, now, version);
      const comparison = now.compareWith(before, readAt);
      content = { compared: { file: against, keys, ...comparison } };
      const slots = SlotSet.of(comparison.differences.map(({ slot }) => slot));
      const message = `The content is not what was saved in ${count(slots.size, 'slot')}: ${slots.brief()}.`;
      if (!slots.isEmpty) problems.push(problem('content-differs', message, slots));
    }

    const replicas = topology.nodes.filter(({ role }) => role === 'replica').length;
    return {
      ok: problems.length === 0,
      address: entryAddress(topology),
      servedSlots: SLOT_COUNT - slotsOf(unserved).size,
      replicas,
      followingReplicas: replicas - detached.length,
      problems,
      ...content,
    };
  } finally {
    before.close();
    now.close();
  }
}

/** The file is opened first, so that a bad path is known before the long read. */
async function saveContent(session: Session, topology: Topology, path: string): Promise<number> {
  let keys = 0;
  async function* text(version: DigestVersion): AsyncGenerator<string> {
    const fingerprint = new Fingerprint();
    try {
      ({ keys } = await readContent(session, topology, fingerprint, version));
      yield* formatFingerprint(fingerprint.lines(), version);
    } finally {
      fingerprint.close();
    }
  }
  async function* newestText(): AsyncGenerator<string> {
    try {
      yield* text(DIGEST_VERSION);
    } catch (error) {
      if (!(error instanceof VectorsDenied)) throw error;
      const message = `${error.message} The fingerprint gets version 1, which takes vector sets and HyperLogLogs as bytes.`;
      session.emit({ type: 'note', message });
      yield* text(1);
    }
  }
  await writeFileAtomically(path, FINGERPRINT_FILE, newestText());
  return keys;
}
