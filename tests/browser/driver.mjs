// Drives Chromium or Firefox for the tests and the benchmark.
//
//     node driver.mjs TOOLS chromium|firefox
//
// TOOLS holds node_modules. Each line of input is a job in JSON, and is answered by one line.
// The first line of output says that the browser is ready. The jobs and answers are described
// in tests/it/support/browser.rs. LIVEDASH_BROWSER_LOG names a file for the players' consoles.

import { createServer } from "node:http";
import { createRequire } from "node:module";
import { once } from "node:events";
import { appendFileSync, existsSync } from "node:fs";
import path from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

const PATIENCE_MS = 60000;

const modules = path.resolve(process.argv[2], "node_modules");
const load = (name) => createRequire(import.meta.url)(path.join(modules, name));
const libraries = {
  dashjs: path.join(modules, "dashjs/dist/modern/umd/dash.all.min.js"),
  shaka: path.join(modules, "shaka-player/dist/shaka-player.compiled.js"),
  hlsjs: path.join(modules, "hls.js/dist/hls.min.js"),
};

// The page has an origin of its own, so that playing a stream also tests its CORS headers.
const site = createServer((_, response) => {
  response.setHeader("Content-Type", "text/html");
  response.end('<!doctype html><link rel="icon" href="data:,"><video muted width="320"></video>');
});
await once(site.listen(0, "127.0.0.1"), "listening");

const installed = (...names) =>
  process.env.PATH.split(path.delimiter)
    .flatMap((folder) => names.map((name) => path.join(folder, name)))
    .find(existsSync);
// Nothing but loopback can be reached, whatever a page or an MPD names.
const launchers = {
  chromium: () =>
    load("playwright-core").chromium.launch({
      executablePath: process.env.LIVEDASH_CHROMIUM ?? installed("chromium", "chromium-browser"),
      args: [
        "--autoplay-policy=no-user-gesture-required",
        "--disable-gpu",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
      ],
    }),
  // Playwright needs its own build of Firefox. Other hosts go to the proxy, which serves a blank page.
  firefox: () =>
    load("puppeteer-core").launch({
      browser: "firefox",
      executablePath: installed("firefox-esr", "firefox"),
      extraPrefsFirefox: {
        "media.suspend-background-video.enabled": false,
        "media.block-autoplay-until-in-foreground": false,
        // Of two players, one is in a background tab, whose timers would fire once a second at most.
        "dom.timeout.enable_budget_timer_throttling": false,
        "dom.min_background_timeout_value_without_budget_throttling": 4,
        // After a moment without CPU, it would leave out all pictures up to the next keyframe.
        "media.decoder.skip-to-next-key-frame.enabled": false,
        "media.autoplay.default": 0,
        "network.dns.disabled": true,
        "network.proxy.type": 1,
        "network.proxy.failover_direct": false,
        "network.proxy.allow_bypass": false,
        "network.proxy.http": "127.0.0.1",
        "network.proxy.http_port": site.address().port,
        "network.proxy.ssl": "127.0.0.1",
        "network.proxy.ssl_port": site.address().port,
      },
    }),
};
const browser = await launchers[process.argv[3]]();

async function openPage(player) {
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${site.address().port}/`);
  await page.addScriptTag({ path: libraries[player] });
  await page.addScriptTag({ path: fileURLToPath(new URL("watch.js", import.meta.url)) });
  return page;
}

// Pages that have loaded their player, and wait for a stream.
const prepared = { dashjs: [], shaka: [], hlsjs: [] };
const prepare = async (player) => prepared[player].push(await openPage(player));

async function play(job) {
  const page = prepared[job.player].pop() ?? (await openPage(job.player));
  const responses = [];
  const thrown = [];
  page.on("response", (response) => responses.push([response.url(), response.status()]));
  const trace = [];
  const note = (what, request) => trace.push([Date.now(), `${what} ${request.url()}`]);
  page.on("request", (request) => note(`asks by ${request.method()} for`, request));
  page.on("response", (response) => note(`gets ${response.status()} for`, response));
  page.on("requestfailed", (request) => note("gives up", request));
  page.on("pageerror", (error) => thrown.push(String(error)));
  if (process.env.LIVEDASH_BROWSER_LOG) {
    page.on("console", (line) => appendFileSync(process.env.LIVEDASH_BROWSER_LOG, `${line.text()}\n`));
  }
  const hung = setTimeout(() => {
    console.error(`the page of ${job.player} does not answer; its last responses:`, responses.slice(-12));
    process.exit(1);
  }, PATIENCE_MS + 1000 * (job.seconds ?? 0) + 15000);
  const report = await page.evaluate(([job, ms]) => watch(job, ms), [job, PATIENCE_MS]);
  clearTimeout(hung);
  await page.close();
  const inOrder = [...trace, ...report.trace].sort(([a], [b]) => a - b);
  const lines = inOrder.map(([time, what]) => `${(time / 1000).toFixed(3)} ${what}`);
  return { ...report, errors: [...report.errors, ...thrown], responses, trace: lines };
}

async function inspect({ url, until, report, screenshot }) {
  const [width, path] = screenshot ?? [1000];
  const page = await browser.newPage({ viewport: { width, height: 600 } });
  const thrown = [];
  page.on("pageerror", (error) => thrown.push(error));
  await page.goto(url);
  await page.waitForFunction(until, null, { timeout: PATIENCE_MS, polling: 100 }).catch(async () => {
    thrown.push(new Error(`never true: ${until}\n${await page.innerText("body")}`));
  });
  if (thrown.length > 0) throw thrown[0];
  const value = await page.evaluate(report);
  if (path) await page.screenshot({ path, fullPage: true });
  await page.close();
  return value ?? null;
}

try {
  console.log(JSON.stringify({ version: await browser.version() }));
  for await (const line of createInterface({ input: process.stdin })) {
    const job = JSON.parse(line);
    const each = job.play?.map(play) ?? job.prepare?.map(prepare);
    console.log(JSON.stringify(await (each ? Promise.all(each) : inspect(job.inspect))));
  }
} finally {
  await browser.close();
  site.close();
}
