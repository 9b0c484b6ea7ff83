import type { Socket } from 'node:net';

// From here on, copying the pieces together costs more than writing them apart.
const COPY_BYTES = 256 * 1024;
// A socket that is backed up keeps each write as an object, so it gets no tiny ones.
const BACKED_UP_BYTES = 16 * 1024;
// Below this, a loop is faster than a call into the runtime.
const LOOP_BYTES = 48;

const PATIENCE_MS = 1;

let due: Outbox[] = [];
let patient: Outbox[] = [];

function flushDue(): void {
  const outboxes = due;
  due = [];
  for (const outbox of outboxes) outbox.flush();
}

function endPatience(): void {
  const outboxes = patient;
  patient = [];
  for (const outbox of outboxes) outbox.stopWaiting();
}

/** Gathers what one turn of the event loop has for a socket into one write. */
export class Outbox {
  bytes = 0;
  /** While there is none, everything stays here. */
  private socket?: Socket;
  private readonly buffers: (Buffer | undefined)[] = [];
  /** A start and an end for each of the buffers. */
  private readonly bounds: number[] = [];
  private count = 0;
  private isDue = false;
  private isPatient = false;

  constructor(private readonly onWritten: () => void) {}

  writeTo(socket: Socket | undefined): void {
    this.socket = socket;
    this.schedule();
  }

  add(buffer: Buffer, start = 0, end = buffer.length): void {
    this.gather(buffer, start, end);
    this.schedule();
  }

  /** Adds bytes that are written only after a call of `schedule` or `waitForMore`. */
  gather(buffer: Buffer, start: number, end: number): void {
    const { count, bounds } = this;
    this.bytes += end - start;
    if (count > 0 && this.buffers[count - 1] === buffer && bounds[2 * count - 1] === start) {
      bounds[2 * count - 1] = end;
    } else {
      this.buffers[count] = buffer;
      bounds[2 * count] = start;
      bounds[2 * count + 1] = end;
      this.count++;
    }
  }

  /** More is about to follow, so what is here waits for it, but only for a moment. */
  waitForMore(): void {
    if (this.bytes >= BACKED_UP_BYTES) this.schedule();
    if (this.isPatient) return;
    this.isPatient = true;
    if (patient.push(this) === 1) setTimeout(endPatience, PATIENCE_MS);
  }

  stopWaiting(): void {
    this.isPatient = false;
    this.schedule();
  }

  /** Call it when the socket has drained, too. */
  schedule(): void {
    if (this.isDue || this.count === 0) return;
    this.isDue = true;
    if (due.push(this) === 1) setImmediate(flushDue);
  }

  flush(evenIfBackedUp = false): void {
    this.isDue = false;
    const { socket } = this;
    if (!socket || this.count === 0) return;
    if (this.bytes < BACKED_UP_BYTES && !evenIfBackedUp && socket.writableNeedDrain) {
      const whole = this.joined();
      this.clear();
      [this.buffers[0], this.bounds[0], this.bounds[1]] = [whole, 0, whole.length];
      [this.count, this.bytes] = [1, whole.length];
      return;
    }
    if (this.bytes < COPY_BYTES) socket.write(this.joined());
    else this.writeApart(socket);
    this.clear();
    this.onWritten();
  }

  clear(): void {
    for (let index = 0; index < this.count; index++) this.buffers[index] = undefined;
    this.count = 0;
    this.bytes = 0;
  }

  private joined(): Buffer {
    const { buffers, bounds } = this;
    if (this.count === 1 && buffers[0]?.length === this.bytes) return buffers[0];
    const whole = Buffer.allocUnsafe(this.bytes);
    for (let index = 0, to = 0; index < this.count; index++) {
      const buffer = buffers[index] ?? whole;
      const start = bounds[2 * index] ?? 0;
      const end = bounds[2 * index + 1] ?? 0;
      if (end - start > LOOP_BYTES) to += buffer.copy(whole, to, start, end);
      else for (let from = start; from < end; from++) whole[to++] = buffer[from] ?? 0;
    }
    return whole;
  }

  private writeApart(socket: Socket): void {
    socket.cork();
    for (let index = 0; index < this.count; index++) {
      const piece = this.buffers[index]?.subarray(
        this.bounds[2 * index],
        this.bounds[2 * index + 1],
      );
      if (piece) socket.write(piece);
    }
    socket.uncork();
  }
}
