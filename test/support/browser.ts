import { execaSync } from 'execa';
import { chromium } from 'playwright-core';

/** The Chromium on PATH. Playwright downloads no browser, and this one makes no calls of its own. */
export function launchChromium() {
  return chromium.launch({
    executablePath: execaSync('sh', ['-c', 'command -v chromium']).stdout,
    args: ['--disable-gpu', '--disable-quic', '--disable-background-networking'],
  });
}
