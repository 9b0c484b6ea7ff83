// An ESLint rule. The published ones pass over imports of types, which tangle files just as well.
import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import ts from 'typescript';

const importsByFile = new Map();

export const noImportCircles = {
  create: (context) => ({
    Program(node) {
      const circle = pathBack(context.filename, context.filename, new Set());
      if (!circle) return;
      const names = [context.filename, ...circle].map((file) => basename(file));
      context.report({ node, message: `These files import each other: ${names.join(' > ')}` });
    },
  }),
};

function pathBack(from, goal, seen) {
  for (const file of importsOf(from)) {
    if (file === goal) return [file];
    if (seen.has(file)) continue;
    const rest = pathBack(file, goal, seen.add(file));
    if (rest) return [file, ...rest];
  }
  return undefined;
}

function importsOf(file) {
  if (!importsByFile.has(file)) {
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'));
    const local = importedFiles.map(({ fileName }) => fileName).filter((name) => name[0] === '.');
    const paths = local.map((name) => resolve(dirname(file), name.replace(/\.js$/, '.ts')));
    importsByFile.set(file, paths.filter(existsSync));
  }
  return importsByFile.get(file);
}
