// The console in real Chromium, against the built server. It is free of Vitest's hooks, so a file can share both.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import axe from 'axe-core';
import { type Browser, chromium, type Page } from 'playwright-core';
import { MAIN } from './command.js';
import { findProgram } from './needs.js';

const PATIENCE = 40_000;

export const DESKTOP = { width: 1280, height: 860 };
export const PHONE = { width: 360, height: 740 };

/** Undefined without Chromium: begin each test with `needProgram(context, 'chromium')`. */
export async function launchBrowser() {
  const executablePath = findProgram('chromium');
  if (!executablePath) return undefined;
  return chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
}

/** `serve` on a free port with a new data folder. The sandbox issues nothing by itself unless `env` says so. */
export async function startConsole(args = ['--sandbox'], env: Record<string, string> = {}) {
  const data = mkdtempSync(join(tmpdir(), 'certwright-console-'));
  const inherited = Object.entries(process.env).filter(([name]) => !/^CERTWRIGHT_|_proxy$/i.test(name));
  const child = spawn(process.execPath, [MAIN, 'serve', '--data', data, '--listen', '127.0.0.1:0', ...args], {
    env: { ...Object.fromEntries(inherited), CERTWRIGHT_SANDBOX_TRAFFIC: 'false', ...env },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const closed = once(child, 'close');
  let output = '';
  child.stderr.setEncoding('utf8').on('data', (text) => {
    output += text;
  });
  async function stop() {
    child.kill('SIGKILL');
    await closed;
    rmSync(data, { recursive: true, force: true });
  }
  /** Waits for a message, and gives the pattern's first group. */
  async function said(pattern: RegExp) {
    for (const deadline = Date.now() + 3 * PATIENCE; !pattern.test(output); ) {
      if (child.exitCode !== null || Date.now() > deadline) {
        await stop();
        throw new Error(`serve did not say ${pattern}:\n${output}`);
      }
      await new Promise((resolve) => setTimeout(resolve, 25));
    }
    return pattern.exec(output)![1] ?? '';
  }
  const url = await said(/Serving .*?at (http:[^\s,]+)/);
  // The hint comes once the sandbox's logs have been read.
  if (args.includes('--sandbox')) await said(/Try: /);
  return { url, data, said, stop };
}

export type RunningConsole = Awaited<ReturnType<typeof startConsole>>;

export interface TabOptions {
  theme?: 'light' | 'dark';
  viewport?: { width: number; height: number };
}

/** A tab with cookies of its own. `problems` gathers console errors, exceptions and requests to other hosts. */
export async function openTab(browser: Browser, url: string, { theme = 'light', viewport = DESKTOP }: TabOptions = {}) {
  const context = await browser.newContext({ baseURL: url, colorScheme: theme, viewport });
  context.setDefaultTimeout(PATIENCE);
  const page = await context.newPage();
  const problems: string[] = [];
  page.on('console', (message) => {
    if (message.type() === 'error') problems.push(`${message.text()} (${message.location().url})`);
  });
  page.on('pageerror', (error) => problems.push(String(error)));
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== url) problems.push(`request to ${request.url()}`);
  });

  /** Goes to a page, and waits until nothing on it is loading. */
  async function visit(path: string) {
    await page.goto(path);
    await settled(page);
  }
  /** Calls the API with the tab's session, so visit a page first. */
  async function call(method: string, path: string, data?: object) {
    const response = await page.request.fetch(path, { method, data, headers: { 'certwright-console': '1' } });
    if (!response.ok()) throw new Error(`${method} ${path}: ${response.status()} ${await response.text()}`);
    return response.status() === 204 ? undefined : response.json();
  }
  return { page, problems, visit, call, close: () => context.close() };
}

export type Tab = Awaited<ReturnType<typeof openTab>>;

export async function settled(page: Page) {
  await page.locator('main:has(h1):not(:has(.loading))').waitFor();
}

/** What axe rates serious or critical on the page as it stands. */
export async function seriousFindings(page: Page) {
  if (!(await page.evaluate('Boolean(window.axe)'))) await page.evaluate(axe.source);
  const { violations } = await page.evaluate<axe.AxeResults>(
    "axe.run({ resultTypes: ['violations'], preload: false })",
  );
  return violations
    .filter(({ impact }) => impact === 'serious' || impact === 'critical')
    .flatMap(({ id, nodes }) => nodes.slice(0, 3).map((node) => `${id}: ${node.html} ${node.failureSummary}`));
}

/** By how many pixels the page is wider than the window. */
export const sidewaysScroll = (page: Page) =>
  page.evaluate<number>('document.documentElement.scrollWidth - document.documentElement.clientWidth');
