import { SlotSet } from '../topology/slots.js';

/** One reason why a verification failed. */
export interface Problem {
  readonly code:
    | 'slots-not-served'
    | 'views-disagree'
    | 'replica-not-following'
    | 'content-differs'
    | 'keys-lost'
    | 'canary-lost'
    | 'probe-failed'
    | 'not-verified';
  readonly message: string;
  readonly slots: SlotSet;
}

export function problem(code: Problem['code'], message: string, slots = SlotSet.none): Problem {
  return { code, message, slots };
}
