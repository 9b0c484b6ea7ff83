// The library. Whatever is exported here is a promise, so test/library.test.ts keeps the list.

export type { TlsOptions } from './connection/options.js';
export type { Argument, Command, Reply } from './connection/replies.js';
export { RctError } from './errors/rct-error.js';
export type { AccessOptions } from './library/access.js';
export { connect, type Client, type ClientOptions } from './library/client.js';
export type { ChangeEvent } from './library/events.js';
export { check, observe } from './library/inspect.js';
export type { CheckOptions, CheckReport, Finding } from './library/inspect.js';
export type { Plan, PlanOptions, RunOptions, RunResult } from './library/plan-types.js';
export { plan } from './library/plan.js';
export type { ChangeRequest } from './library/requests.js';
export { startSandbox, type Sandbox, type SandboxOptions } from './library/sandbox.js';
export { keySlot } from './topology/key-slot.js';
export type { SlotRange } from './topology/slots.js';
export type {
  ClusterSummary,
  NodeSummary,
  ReplicaSummary,
  ShardSummary,
} from './topology/summary.js';
