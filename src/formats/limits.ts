/** The most nodes in any file that lists them. */
export const MAX_NODES = 4096;

/** The most levels of nesting in JSON and YAML. */
export const MAX_DEPTH = 16;
