import { refusal } from '../../errors/rct-error.js';
import type { MoveSlotsStep } from '../../planning/plan.js';
import type { StepRunner } from './step.js';

const unavailable = (): Promise<never> =>
  Promise.reject(refusal('no-engine', 'This build cannot move slots.', 'Use a later build.'));

export const moveSlots: StepRunner<MoveSlotsStep> = {
  preflight: unavailable,
  execute: unavailable,
};
