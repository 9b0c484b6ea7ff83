/** Moving a key costs a server about as much as moving this many bytes. */
const BYTES_PER_KEY = 1500;

// One MIGRATE takes the source this long. A client may have to wait for two.
const LOAD_MS = 3;
const BURST_MS = 20;
// Below the least, a MIGRATE's time is mostly its round trip, and splitting it only adds more.
const [LEAST_BUDGET, MOST_BUDGET] = [128, 20_000];
// A round trip this much slower than usual means that the source has other work to do.
const STRAIN_MS = 10;
const LONGEST_REST_MS = 500;

/** The work of moving a key of this size, in units of one small key. */
export function costOf(bytes: number): number {
  return 1 + bytes / BYTES_PER_KEY;
}

/**
 * Sizes each MIGRATE by time. The source serves nobody else meanwhile, so that time is the delay
 * that its clients see. A large MIGRATE costs it less for each key than two small ones.
 */
export class Pacer {
  /** The cost that the next MIGRATE may have. */
  budget = LEAST_BUDGET;
  private usualTripMs = Infinity;
  private lastTripMs = 0;

  /** The cost of all that has left the source, and that the replicas have not confirmed. */
  get burstBudget(): number {
    return (BURST_MS / LOAD_MS) * this.budget;
  }

  /** The quickest round trip so far. */
  get tripMs(): number {
    return Number.isFinite(this.usualTripMs) ? this.usualTripMs : 0;
  }

  /** About how long the reply to a MIGRATE of this cost takes. */
  replyMs(cost: number): number {
    return this.tripMs + (LOAD_MS * cost) / this.budget;
  }

  /** Notes a round trip that gave the source no work. Gives how long to leave the source alone. */
  recordTrip(elapsedMs: number): number {
    this.usualTripMs = Math.min(this.usualTripMs, elapsedMs);
    // One slow trip may be a hiccup of rct's own.
    const extraMs = Math.min(elapsedMs, this.lastTripMs) - this.usualTripMs;
    this.lastTripMs = elapsedMs;
    return extraMs > STRAIN_MS ? Math.min(LONGEST_REST_MS, 2 * extraMs) : 0;
  }

  /** Notes how long a run of MIGRATEs took. */
  recordRun(cost: number, elapsedMs: number): void {
    // Far from the server, its clients wait that long for the network anyway.
    const loadMs = Math.max(LOAD_MS, 2 * this.tripMs);
    const fitting = (cost * loadMs) / Math.max(0.1, elapsedMs - this.tripMs);
    const blended = 0.75 * this.budget + 0.25 * Math.min(fitting, 4 * this.budget);
    this.budget = Math.min(MOST_BUDGET, Math.max(LEAST_BUDGET, blended));
  }
}
