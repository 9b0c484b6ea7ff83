// Plain JavaScript with late imports: mocha would `require` a TypeScript file, and so load a second
// copy of the modules that the tests import.
const cleanup = () => import('./cleanup.ts');

let mark = 0;

/** What a test starts ends with the test. What a `before` hook starts ends with the file. */
export const mochaHooks = {
  async beforeAll() {
    const { configureGlobal } = await import('fast-check');
    configureGlobal({ seed: Number(process.env.RCT_TEST_SEED ?? 20261220) });
  },
  async beforeEach() {
    mark = (await cleanup()).cleanupMark();
  },
  afterEach: async () => (await cleanup()).cleanUp(mark),
  afterAll: async () => (await cleanup()).cleanUp(),
};
