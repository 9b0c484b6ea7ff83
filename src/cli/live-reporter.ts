import type { ListrTaskWrapper, DefaultRenderer, SimpleRenderer } from 'listr2';
import { formatDuration, printable } from '../text/wording.js';
import { errorColors, printAside } from './output.js';
import { progressBar } from './render/progress.js';
import { remark, statusLine, type Reporter } from './reporter.js';
import { stopSignal } from './signals.js';

const REDRAW_MS = 100;

/** What one task shows. The operation writes it and listr2 reads it, each at its own pace. */
class Stage {
  readonly started = performance.now();
  readonly remarks: string[] = [];
  readonly ended: Promise<boolean>;
  status = '';
  tookMs = 0;
  private resolve: (succeeded: boolean) => void = () => undefined;

  constructor(readonly title: string) {
    this.ended = new Promise((resolve) => (this.resolve = resolve));
  }

  end(succeeded: boolean): void {
    this.tookMs = performance.now() - this.started;
    this.resolve(succeeded);
  }
}

/** One listr2 task for each stage, with a bar, the rate and the time left. */
export function liveReporter(): Reporter {
  let stage: Stage | undefined;
  let drawn = Promise.resolve();
  return {
    emit(event) {
      if (event.type === 'task') {
        stage?.end(true);
        const next = (stage = new Stage(printable(event.title)));
        drawn = drawn.then(() => draw(next));
      } else if (event.type !== 'progress' && event.type !== 'waiting') {
        const text = remark(event);
        if (stage) stage.remarks.push(text);
        else drawn = drawn.then(() => printAside(text));
      } else if (stage) {
        const bar = event.type === 'progress' ? `${progressBar(event)} ` : '';
        stage.status = bar + printable(statusLine(event, performance.now() - stage.started));
      }
    },
    finish(succeeded) {
      stage?.end(succeeded);
      stage = undefined;
      return drawn;
    },
  };
}

async function draw(stage: Stage): Promise<void> {
  const { Listr, ListrLogger, ProcessOutput } = await import('listr2');
  const processOutput = new ProcessOutput(process.stderr, process.stderr);
  await new Listr([{ title: stage.title, task: (_, task) => follow(stage, task) }], {
    exitOnError: false,
    // Its own handler would exit on Ctrl-C, in the middle of a step.
    registerSignalListeners: false,
    // It looks at stdout to decide whether it may draw.
    forceTTY: true,
    rendererOptions: {
      logger: new ListrLogger({ useIcons: false, processOutput }),
      showErrorMessage: false,
    },
  }).run();
  for (const text of stage.remarks) printAside(text);
}

async function follow(
  stage: Stage,
  task: ListrTaskWrapper<unknown, typeof DefaultRenderer, typeof SimpleRenderer>,
): Promise<void> {
  const timer = setInterval(() => {
    const stopping = stopSignal().aborted
      ? ['Stopping at a safe point. Press Ctrl-C again to quit at once.']
      : [];
    const lines = [stage.status, ...stage.remarks.slice(-2), ...stopping].filter(Boolean);
    if (lines.length > 0) task.output = lines.join('\n');
  }, REDRAW_MS);
  const succeeded = await stage.ended;
  clearInterval(timer);
  task.title = `${stage.title} ${errorColors.dim(formatDuration(stage.tookMs))}`;
  if (!succeeded) throw new Error(stage.title);
}
