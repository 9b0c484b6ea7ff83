import * as z from 'zod/mini';
import { parseSlotRange, SlotSet } from '../topology/slots.js';

export const nodeId = z.string().check(z.regex(/^[\da-f]{40}$/, 'it is not a node of this plan'));

/** Slots as in `0-99,512`. No slots are the empty string. */
export const slotSet = z.pipe(
  z.string(),
  z.transform((text, context) => {
    const ranges = text === '' ? [] : text.split(',').map((part) => parseSlotRange(part.trim()));
    if (ranges.every((range) => range !== undefined)) return SlotSet.fromRanges(ranges);
    context.issues.push({ code: 'custom', message: 'write slots like 0-99,512', input: text });
    return z.NEVER;
  }),
);
