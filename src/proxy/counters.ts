/** Totals since the proxy started. */
export class Counters {
  connections = 0;
  refusedConnections = 0;
  requests = 0;
  moved = 0;
  ask = 0;
  retries = 0;
  holdTimeouts = 0;
  unknownOutcomes = 0;
  authFailures = 0;
  protocolErrors = 0;
  /** Clients that were disconnected for the memory that they took. */
  droppedClients = 0;
}
