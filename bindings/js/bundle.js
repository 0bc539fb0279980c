// Makes pkg/ from ts/ and build/: bundle.js VERSION

import { copyFileSync, mkdirSync, rmSync, writeFileSync } from "node:fs";

import { build } from "esbuild";

const FORMATS = { import: ["esm", "index.js", "index.d.ts"], require: ["cjs", "index.cjs", "index.d.cts"] };

rmSync("pkg", { recursive: true, force: true });
mkdirSync("pkg");
const exports = {};
for (const [condition, [format, code, types]] of Object.entries(FORMATS)) {
  // With the module's bytes inside, one file works in Node, in a browser and under any bundler.
  await build({
    entryPoints: ["ts/index.ts"],
    outfile: `pkg/${code}`,
    format,
    bundle: true,
    target: "es2022",
    loader: { ".wasm": "binary" },
  });
  copyFileSync("build/types/index.d.ts", `pkg/${types}`);
  exports[condition] = { types: `./${types}`, default: `./${code}` };
}
const manifest = {
  name: "vwapd",
  version: process.argv[2],
  description: "Session and rolling VWAP with the arithmetic of the vwapd daemon, in WebAssembly",
  license: "MIT OR Apache-2.0",
  type: "module",
  main: "./index.cjs",
  module: "./index.js",
  types: "./index.d.ts",
  exports: { ".": exports, "./package.json": "./package.json" },
  engines: { node: ">=20" },
};
writeFileSync("pkg/package.json", `${JSON.stringify(manifest, null, 2)}\n`);
for (const license of ["LICENSE-MIT", "LICENSE-APACHE"]) copyFileSync(`../../${license}`, `pkg/${license}`);
copyFileSync("../../docs/javascript.md", "pkg/README.md");
