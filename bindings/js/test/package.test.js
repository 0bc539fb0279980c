// Tests the tarball, installed outside the checkout. tests/run.sh runs this with VWAPD_BINARY set.

import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const project = mkdtempSync(join(tmpdir(), "vwapd-js-"));
process.on("exit", () => rmSync(project, { recursive: true, force: true }));
const run = (program, ...args) => execFileSync(program, args, { cwd: project, encoding: "utf8", maxBuffer: 1 << 30 });
const write = (name, text) => writeFileSync(join(project, name), text);

write("package.json", "{}");
run(
  "npm",
  "install",
  "--silent",
  "--offline",
  "--no-audit",
  `./${run("npm", "pack", "--silent", here("../pkg")).trim()}`,
);
const { VWAP, RollingVWAP, SessionVWAP } = createRequire(join(project, "index.js"))("vwapd");

/** Skips a test whose need tests/run.sh has found missing. */
const needs = (marker) => ({ skip: (process.env.TEST_SKIPPED ?? "").split(" ").includes(marker) });

const PRICES = [10, 20, 30, 40];
const BARS = [PRICES, PRICES, PRICES, [1, 3, 1, 2]];

function table(csv) {
  const [names, ...rows] = csv
    .trim()
    .split(/\r?\n/)
    .map((line) => line.split(","));
  const read = (cell) => (cell === "" ? NaN : Number(cell));
  return Object.fromEntries(names.map((name, index) => [name, Float64Array.from(rows, (row) => read(row[index]))]));
}

function assertSameAsCalc(path, options) {
  const { time, high, low, close, volume, quote_volume } = table(readFileSync(path, "utf8"));
  const flag = (name) => `--${name.replace("sessionStart", "session-start")}`;
  const flags = Object.entries(options).flatMap(([name, value]) => [flag(name), value]);
  const calc = table(run(process.env.VWAPD_BINARY, "calc", path, "--anchor", "rth", "--rolling", "7", ...flags));
  const bars = [time.map((seconds) => seconds * 1000), high, low, close, volume];
  const session = (more) => new SessionVWAP({ ...options, ...more });

  const { vwap, upper, lower } = session().batchBands(...bars, 2, quote_volume);
  assert.deepEqual([vwap, upper, lower], [calc.vwap, calc.vwap_upper_2sd, calc.vwap_lower_2sd]);
  assert.deepEqual(session({ anchor: "rth" }).batch(...bars, quote_volume), calc.vwap_rth);
  assert.deepEqual(session({ rolling: 7 }).batch(...bars, quote_volume), calc.rolling_vwap);

  const { bands, price } = options;
  const [plain, timed, rolling] = [new VWAP({ bands, price }), session(), new RollingVWAP(7, { price })];
  let sessions = 0;
  calc.bars_in_day.forEach((count, row) => {
    const [millis, ...bar] = [...bars.map((column) => column[row]), quote_volume?.[row]];
    if (count === 1) plain.reset();
    if (count === 1) sessions++;
    assert.equal(plain.update(...bar) ?? NaN, calc.vwap[row]);
    assert.equal(plain.lower() ?? NaN, calc.vwap_lower_1sd[row]);
    assert.equal(timed.update(millis, ...bar) ?? NaN, calc.vwap[row]);
    const value = rolling.update(...bar);
    assert.equal(value !== null, row >= 6 && volume.subarray(row - 6, row + 1).some((size) => size > 0));
    if (value !== null) assert.ok(Math.abs(value / calc.rolling_vwap[row] - 1) <= (sessions > 1 ? 1e-15 : 0));
  });
}

test("the worked examples, from arrays and typed arrays", () => {
  for (const bars of [
    BARS,
    BARS.map((column) => Float64Array.from(column)),
    BARS.map((column) => Int32Array.from(column)),
  ]) {
    assert.deepEqual(new VWAP().batch(...bars), Float64Array.of(10, 17.5, 20, 25.714285714285715));
    assert.deepEqual(new RollingVWAP(3).batch(...bars), Float64Array.of(NaN, NaN, 20, 28.333333333333332));
  }
  assert.deepEqual(new VWAP().batch([], [], [], []), new Float64Array());
});

test("a window warms up, has bands, and resets", () => {
  const window = new RollingVWAP(2);
  assert.deepEqual(
    [window.update(1, 1, 1, 1), window.sigma, window.isReady(), window.warmupPeriod()],
    [null, null, false, 2],
  );
  assert.deepEqual(window.batchBands([3], [3], [3], [1], 2).upper, Float64Array.of(4));
  assert.deepEqual(
    [window.value, window.sigma, window.upper(), window.lower(1.5), window.isReady()],
    [2, 1, 3, 0.5, true],
  );
  window.reset();
  assert.equal(window.update(1, 1, 1, 1), null);
});

test("bad input is named, and changes nothing", () => {
  const [vwap, session] = [new VWAP(), new SessionVWAP()];
  const [now, two] = [Date.UTC(2025, 0, 1), [1, 1]];
  vwap.update(5, 5, 5, 1);
  session.update(now, 5, 5, 5, 1);
  for (const [call, name, message] of [
    [() => vwap.batch(two, two, [1], two), "RangeError", /row 1: high has 2 values, but close has 1/],
    [() => vwap.batch(two, two, [1, NaN], two), "RangeError", /row 1: close is NaN/],
    [() => vwap.batch(two, two, two, [1, null]), "TypeError", /row 1: volume is null/],
    [() => vwap.batch(two, two, two), "TypeError", /volume is undefined/],
    [() => vwap.update("1", 1, 1, 1), "TypeError", /high is of type string/],
    [() => vwap.update(1, 2, 1, 1), "RangeError", /low 2 is above high 1/],
    [() => vwap.upper(NaN), "RangeError", /multiplier/],
    [() => new VWAP({ bands: "weigthed" }), "RangeError", /did you mean weighted/],
    ...[0, -1, 2.5, NaN, 2 ** 32 + 1].map((period) => [() => new RollingVWAP(period), "RangeError", /period is/]),
    [() => new SessionVWAP({ timezone: "New York" }), "RangeError", /America\/New_York/],
    [() => new SessionVWAP({ timeZone: "UTC" }), "TypeError", /timeZone is no option/],
    [() => new SessionVWAP({ calendar: "NYSE" }), "RangeError", /expected XNYS/],
    [() => session.update(now, 1, 1, 1, 1), "RangeError", /not after the previous/],
    [() => session.update(now / 1000, 1, 1, 1, 1), "RangeError", /milliseconds/],
    [() => session.batch([now + 1, new Date(NaN)], two, two, two, two), "RangeError", /row 1: time is NaN/],
    [() => session.batch([now + 1], two, two, two, two), "RangeError", /time has 1/],
  ]) {
    assert.throws(call, { name, message });
  }
  assert.deepEqual([vwap.update(7, 7, 7, 1), session.update(now + 1, 7, 7, 7, 1)], [6, 6]);
});

test("a calendar may be the content of a file", () => {
  const session = new SessionVWAP({ calendar: "2025-03-10\n" });
  session.update(new Date("2025-03-08T12:00Z"), 1, 1, 1, 1);
  assert.equal(session.sessionDate, "2025-03-11");
});

test("made-up candles give the bits of vwapd calc", () => {
  // From before Thanksgiving 2025 until after the weekend, with runs of no volume.
  const rows = Array.from({ length: 3000 }, (_, row) => {
    const [close, volume] = [100 + Math.sin(row / 9), row % 50 < 9 ? 0 : 1 + Math.cos(row) ** 2];
    return [1764115200 + 180 * row, close, close + 0.3, close - 0.2, close, volume, volume * (close + 0.1)];
  });
  write("bars.csv", `time,open,high,low,close,volume,quote_volume\n${rows.join("\n")}\n`);
  const path = join(project, "bars.csv");
  assertSameAsCalc(path, {});
  assertSameAsCalc(path, { timezone: "America/New_York", sessionStart: "21:00", calendar: "XNYS", price: "traded" });
});

test("real candles give the bits of vwapd calc", needs("real_data"), () => {
  const folder = join(process.env.VWAPD_TEST_DATA, "expected");
  const names = readdirSync(folder).filter((name) => name.endsWith(".candles.csv"));
  assert.ok(names.length > 0);
  for (const name of names) {
    const timezone = name.startsWith("spy") ? "America/New_York" : "UTC";
    for (const bands of ["running", "weighted"]) assertSameAsCalc(join(folder, name), { timezone, bands });
  }
});

const manual = readFileSync(here("../../../docs/javascript.md"), "utf8");
const examples = [...manual.matchAll(/```js\n(.*?)```/gs)].map(([, code]) => ({
  code,
  output: [...code.matchAll(/console\.log.*\/\/ (.*\n)/g)].map(([, line]) => line).join(""),
}));

test("the manual's examples print what they say", () => {
  assert.ok(examples.length > 0);
  for (const { code, output } of examples) {
    write("example.mjs", code);
    assert.equal(run(process.execPath, "example.mjs").replace(/\p{Cc}\[\d+m/gu, ""), output);
  }
});

test("the installed package has its licences", () => {
  for (const name of ["LICENSE-APACHE", "LICENSE-MIT"]) {
    const installed = readFileSync(join(project, "node_modules/vwapd", name), "utf8");
    assert.equal(installed, readFileSync(here(`../../../${name}`), "utf8"));
  }
});

test("TypeScript finds the types through import and require", () => {
  const code = `import { SessionVWAP, VWAP } from "vwapd";
    export const values: Float64Array = new VWAP().batch([1], [1], [1], new Float64Array(1));
    // @ts-expect-error There may be no value.
    export const value: number = new SessionVWAP({ timezone: "UTC" }).update(new Date(), 1, 1, 1, 1);`;
  write("use.mts", code);
  write("use.cts", code);
  const flags = ["--noEmit", "--strict", "--module", "node16", "--lib", "es2022"];
  assert.equal(run(here("../node_modules/.bin/tsc"), ...flags, "use.mts", "use.cts"), "");
});

test("the manual's examples print the same in Chromium", needs("chromium"), async (context) => {
  const page = `<script type="importmap">{ "imports": { "vwapd": "/index.js" } }</script><pre></pre>
    <script>console.log = (...words) => document.querySelector("pre").append(words.join(" ") + "\\n");</script>
    ${examples.map(({ code }) => `<script type="module">${code}</script>`).join("")}`;
  const server = createServer((request, response) => {
    const isModule = request.url === "/index.js";
    response.setHeader("Content-Type", isModule ? "text/javascript" : "text/html");
    response.end(isModule ? readFileSync(join(project, "node_modules/vwapd/index.js")) : page);
  });
  await new Promise((listening) => server.listen(0, "127.0.0.1", listening));
  context.after(() => server.close());
  const flags = [
    ...["--headless", "--disable-gpu", "--disable-quic", "--disable-sync", "--no-first-run", "--no-proxy-server"],
    ...["--disable-background-networking", "--disable-component-update", `--user-data-dir=${project}/profile`],
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    // Chromium refuses to start its sandbox as root.
    ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
  ];
  const url = `http://127.0.0.1:${server.address().port}/`;
  const { stdout } = await promisify(execFile)("chromium", [...flags, "--dump-dom", url], { timeout: 120_000 });
  assert.equal(stdout.match(/<pre>(.*?)<\/pre>/s)?.[1], examples.map(({ output }) => output).join(""));
});
