/** The most nodes in any file that lists them. */
export const MAX_NODES = 4096;
