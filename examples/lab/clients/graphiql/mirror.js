// Answers a page's requests to its CDN from the packages in this folder.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

import { build } from "esbuild";

const HERE = fileURLToPath(new URL(".", import.meta.url));
const require = createRequire(import.meta.url);
const SPECIFIERS = ["react", "react-dom/client", "graphiql", "@graphiql/toolkit", "@graphiql/plugin-explorer", "graphiql/setup-workers/esm.sh"];
const WORKERS = ["monaco-editor/esm/vs/editor/editor.worker.js", "monaco-editor/esm/vs/language/json/json.worker.js", "monaco-graphql/esm/graphql.worker.js"];

/** One build, so that the modules share one React. */
async function bundle(specifiers, splitting) {
  const entryPoints = specifiers.map((specifier) => ({ in: specifier, out: specifier.replace(/\.js$/, "") }));
  const options = { bundle: true, format: "esm", outdir: "/", write: false, absWorkingDir: HERE, loader: { ".css": "empty" }, logLevel: "error" };
  const { outputFiles } = await build({ ...options, entryPoints, splitting, define: { "process.env.NODE_ENV": '"production"' } });
  return outputFiles.map(({ path, text }) => [path, text]);
}

/** What the CDN serves for `?worker`: a function that starts the module as a worker. */
function workerFactory(code) {
  return `export default function () { return new Worker(URL.createObjectURL(new Blob([${JSON.stringify(code)}], { type: "text/javascript" })), { type: "module" }); }`;
}

/** Fails a request for another version than the one installed, since the test would then prove nothing. */
export async function mirrorCdn(context) {
  const files = new Map([...(await bundle(SPECIFIERS, true)), ...(await bundle(WORKERS, false))]);
  const { devDependencies: versions } = require("./package.json");
  await context.route("https://esm.sh/**", async (route) => {
    const { pathname, searchParams } = new URL(route.request().url());
    const [, name, version, rest] = pathname.match(/^\/((?:@[^/]+\/)?[^@/]+)(?:@([^/]+))?(.*)$/);
    assert.equal(version ?? versions[name], versions[name] ?? version, `the version of ${name}`);
    const headers = { "access-control-allow-origin": "*" };
    if (rest.endsWith(".css")) return route.fulfill({ headers, contentType: "text/css", body: await readFile(join(HERE, "node_modules", name, rest)) });
    const code = files.get(`/${name}${rest.replace(/\.js$/, "")}.js`) ?? files.get(pathname.slice(pathname.lastIndexOf("/")));
    const body = code && searchParams.has("worker") ? workerFactory(code) : code;
    return route.fulfill({ headers, contentType: "text/javascript", status: body === undefined ? 404 : 200, body });
  });
}
