import * as z from 'zod/mini';
import type { Repair } from '../planning/repair/repair.js';
import { nodeId as node, slotSet as slots } from './plan-fields.js';

/** A repair as a saved plan holds it. */
export const repairSchema: z.ZodMiniType<Repair> = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('close-slots'), node, slots }),
  z.strictObject({ kind: z.literal('release-slots'), node, slots, owner: node }),
  z.strictObject({ kind: z.literal('drop-claims'), node, slots }),
  z.strictObject({ kind: z.literal('own-slots'), node, slots }),
  z.strictObject({ kind: z.literal('raise-epoch'), node }),
  z.strictObject({
    kind: z.literal('meet'),
    nodes: z.array(z.strictObject({ node, address: z.string() })),
  }),
  z.strictObject({ kind: z.literal('cancel-jobs'), node, slots }),
  z.strictObject({ kind: z.literal('return-keys'), node, slots }),
]);
