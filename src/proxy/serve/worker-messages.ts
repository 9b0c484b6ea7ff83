import type { Status } from './service.js';
import type { ProxySettings } from './settings.js';

/** Set for a process that the proxy has started as its worker. */
export const WORKER_VARIABLE = 'RCT_PROXY_WORKER';

/** From the parent. Settings hold secrets, so they come this way and not as arguments. */
export type Order =
  | { readonly type: 'start'; readonly settings: ProxySettings }
  /** A client's socket comes with it. */
  | { readonly type: 'client' }
  | { readonly type: 'status' }
  | { readonly type: 'drain' };

/** From a worker. */
export type Report =
  | { readonly type: 'started' }
  | { readonly type: 'failed'; readonly message: string }
  | { readonly type: 'status'; readonly status: Status }
  /** It was sent a signal, and takes no more clients. */
  | { readonly type: 'draining' };
