import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import type { Browser, Page } from 'playwright-core';
import { reportPage } from '../../src/cli/render/report.js';
import { keySlot } from '../../src/topology/key-slot.js';
import { launchChromium } from '../support/browser.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { rctExits } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { needsProgram } from '../support/programs.js';
import { HOSTILE_KEYS, MARKUP, SCENES } from '../support/report-scenes.js';

/** The texts that reach past the edge of the window, or of the cell or card that holds them. */
function spillingTexts() {
  return [...document.querySelectorAll('h1, h3, h4, p, code, dd, .figure, .member, .status')]
    .filter((element) => {
      const box = element.closest('td, th, article, body')!.getBoundingClientRect();
      return element.getBoundingClientRect().right > Math.min(box.right, innerWidth) + 1;
    })
    .map((element) => element.textContent);
}

/** The colours of each text and of what is behind it. */
function colourPairs() {
  const pairs = [...document.querySelectorAll('body *:not(svg *)')]
    .filter(({ childNodes }) => [...childNodes].some((node) => node.nodeValue?.trim()))
    .map((element) => {
      let behind = element;
      while (getComputedStyle(behind).backgroundColor.endsWith(', 0)'))
        behind = behind.parentElement!;
      return `${getComputedStyle(element).color} on ${getComputedStyle(behind).backgroundColor}`;
    });
  return [...new Set(pairs)];
}

/** As WCAG defines it. */
function contrastOf(pair: string) {
  const [one, other] = pair.split(' on ').map((colour) => {
    const [red, green, blue] = colour.match(/\d+/g)!.map((byte) => {
      const value = Number(byte) / 255;
      return value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4;
    });
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
  });
  return Math.max(one / other, other / one);
}

describe('a report in Chromium', () => {
  let browser: Browser;
  let page: Page;
  let file = '';
  /** Requests for anything but the file, dialogs, and what the browser complains of. */
  let events: string[] = [];

  before(async function () {
    needsProgram(this, 'chromium');
    browser = await launchChromium();
    onCleanup(() => browser.close());
    page = await browser.newPage({ offline: true });
    page.on('request', (request) => request.isNavigationRequest() || events.push(request.url()));
    page.on('console', (message) => events.push(message.text()));
    page.on('dialog', (dialog) => (events.push('a dialog'), dialog.dismiss()));
  });

  beforeEach(() => ([file, events] = [join(tempDir(), 'report.html'), []]));

  async function open(html?: string) {
    if (html) writeFileSync(file, html);
    await page.setViewportSize({ width: 1280, height: 800 });
    await page.goto(pathToFileURL(file).href);
  }

  for (const [name, scene] of Object.entries(SCENES)) {
    it(`can be read, narrow and wide, light and dark: ${name}`, async () => {
      const survey = scene();
      await open(reportPage(survey));
      expect(await page.locator('.member').count()).to.equal(survey.topology.nodes.length);
      expect(await page.locator('.shards .node').count()).to.equal(survey.topology.nodes.length);
      const palettes = [];
      for (const colorScheme of ['light', 'dark'] as const) {
        await page.emulateMedia({ colorScheme });
        const pairs = await page.evaluate(colourPairs);
        expect(pairs.filter((pair) => contrastOf(pair) < 4.5)).to.eql([]);
        palettes.push(pairs);
      }
      expect(palettes[0]).not.to.eql(palettes[1]);
      for (const width of [1280, 870, 600, 340]) {
        await page.setViewportSize({ width, height: 800 });
        expect(await page.evaluate(spillingTexts), `at ${width}`).to.eql([]);
        expect(await page.evaluate(() => document.documentElement.scrollWidth)).to.equal(width);
      }
      const deadLinks = await page.evaluate(() =>
        [...document.querySelectorAll('a')]
          .map((link) => link.getAttribute('href')!)
          .filter((href) => !document.querySelector(href)),
      );
      expect(deadLinks).to.eql([]);
      expect(events).to.eql([]);
    });
  }

  it('makes one open slot visible among all, and draws bars to scale', async () => {
    await open(reportPage(SCENES['six broken']()));
    const widthOf = async (selector: string) => (await page.locator(selector).boundingBox())!.width;
    expect(await widthOf('.lane.warning .slots path')).to.be.at.least(3);
    const bar = (row: number) => widthOf(`.keys tbody tr:nth-child(${row}) rect`);
    expect((await bar(1)) / (await bar(2))).to.be.closeTo(2, 0.02);
  });

  it('runs nothing, even if markup got into the page', async () => {
    const script = "<script>document.title = 'ran'</script>";
    await open(reportPage(SCENES['six healthy']()).replace('<main>', `<main>${script}`));
    expect(await page.title()).to.match(/^Healthy/);
    expect(events.join()).to.match(/Content.Security.Policy/);
  });

  it('shows the names from real servers as text', async () => {
    const cluster = await startCluster();
    for (const key of HOSTILE_KEYS) await (await cluster.ownerOf(keySlot(key))).call('SET', key, 1);
    const zone = MARKUP.replace(/[ =]/g, '/');
    const zones = ['--zone', `${cluster.address}=${zone}`];
    await rctExits(0, ['report', cluster.address, '--out', file, ...zones]);
    await open();
    expect(await page.locator('.keys code').allTextContents()).to.have.members([
      HOSTILE_KEYS[0].toString(),
      '"\\x00\\xff\\xfe\\x1b\\x0a"',
      `"${'long:'.padEnd(200, 'w')}"...`,
      HOSTILE_KEYS[3].toString(),
      '"invoice\\xe2\\x80\\xaefdp.exe"',
      '""',
    ]);
    expect(await page.locator('.domain h3').allTextContents()).to.include(`Zone ${zone}`);
    expect(await page.locator('script, img').count()).to.equal(0);
    expect(events).to.eql([]);
  });
});
