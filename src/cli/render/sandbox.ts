import { basename } from 'node:path';
import { count, shellWord } from '../../text/wording.js';
import type { SandboxStatus } from '../../sandbox/status.js';
import { colors, wrap } from '../output.js';
import { sandboxFolder } from '../sandbox.js';
import { renderTable } from './table.js';

const HEADLINES = {
  up: 'The sandbox is up',
  degraded: 'The sandbox is partly up',
  incomplete: 'The sandbox is starting, or its start was interrupted',
};

/** The nodes of a sandbox, and the commands that make sense next. */
export function renderSandbox(sandbox: SandboxStatus): string {
  const { status, address, dir, server = '', nodes } = sandbox;
  const where = dir === sandboxFolder({}) ? '' : ` --dir ${shellWord(dir)}`;
  if (status === 'down') return `There is no sandbox in ${dir}.\nStart one: rct sandbox up${where}`;
  const table = renderTable(
    [
      { title: 'ADDRESS' },
      { title: 'STATE' },
      { title: 'PID', align: 'right' },
      { title: 'FOLDER' },
    ],
    nodes.map(({ address: name, state, pid, dir: folder }) => [
      name,
      state === 'stopped' || state === 'silent' ? colors.red(state) : state,
      String(pid),
      basename(folder),
    ]),
  );
  const silent = nodes.filter(({ state }) => state === 'silent').map(({ pid }) => pid);
  const steps = [...nextSteps(sandbox, where), ['Remove it all', `sandbox down${where}`]];
  return [
    `${HEADLINES[status]}, with ${count(nodes.length, 'node')}.\nFolder: ${dir}\nServer: ${server}`,
    table,
    silent.length > 0 &&
      wrap(
        `A node that does not answer is frozen, or has been given a password. To wake a frozen node:\nkill -CONT ${silent.join(' ')}`,
      ),
    address !== undefined &&
      nodes.some(({ state }) => state === 'stopped') &&
      wrap(
        'A stopped node comes back without its keys. If it was a primary, let its replica take over before you restart it.',
      ),
    steps.map(([purpose, command]) => `${`${purpose}:`.padEnd(16)}rct ${command}`).join('\n'),
  ]
    .filter(Boolean)
    .join('\n\n');
}

function nextSteps(sandbox: SandboxStatus, where: string): (readonly [string, string])[] {
  const { status, address, nodes, replicas = 0 } = sandbox;
  if (status === 'incomplete') return [['Start again', `sandbox up${where}`]];
  const restart = nodes.some(({ state }) => state === 'stopped')
    ? [['Restart nodes', `sandbox up${where}`] as const]
    : [];
  if (address === undefined) {
    const members = nodes.filter(({ spare }) => !spare).map((node) => node.address);
    const create = `create ${members.join(' ')} --replicas ${replicas}`;
    return status === 'up' ? [['Join them', create]] : restart;
  }
  const steps: (readonly [string, string])[] = [
    ...restart,
    ['Look at it', `info ${address}`],
    ['Check it', `check ${address}`],
  ];
  if (status !== 'up') return steps;
  const newcomer = nodes.find(({ state }) => state === 'unjoined')?.address;
  if (newcomer !== undefined)
    steps.push(['Grow it', `add-node ${newcomer} ${address} --rebalance`]);
  if (nodes.filter(({ state }) => state === 'primary').length > 1) {
    steps.push(['Move slots', `reshard ${address}`]);
  }
  return steps;
}
