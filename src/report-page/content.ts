import type { Severity } from '../diagnosis/finding.js';
import type { Outage } from '../diagnosis/outages.js';
import type { Topology } from '../topology/topology.js';

/** A remedy that is already worded for the caller. */
export interface Step {
  readonly text: string;
  /** A line for a POSIX shell. */
  readonly command?: string;
}

export interface Notice {
  readonly message: string;
  readonly steps: readonly Step[];
}

export interface Problem extends Notice {
  readonly code: string;
  readonly severity: Severity;
  /** The names of the nodes that it concerns. */
  readonly nodes: readonly string[];
}

export interface NamedKey {
  /** The key's bytes as text, quoted where they would be mistaken. */
  readonly name: string;
  readonly type: string;
  readonly database: number;
  readonly slot: number;
  readonly memoryBytes: number;
}

export interface Origin {
  readonly takenAt: Date;
  /** The version of rct. */
  readonly version: string;
}

/** All that a page shows. Every string in it is taken as text, never as markup. */
export interface Content extends Origin {
  readonly topology: Topology;
  readonly ok: boolean;
  readonly findings: readonly Problem[];
  readonly outages: readonly Outage[];
  /** What could not be read. */
  readonly gaps: readonly Notice[];
  readonly largestKeys: readonly NamedKey[];
  /** What those keys were chosen from. It is null where none were asked for. */
  readonly sample: { readonly measuredKeys: number; readonly complete: boolean } | null;
}
