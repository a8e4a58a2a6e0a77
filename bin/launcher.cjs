#!/usr/bin/env node
// Becomes dist/bin/certwheel.js. It runs the bundled CLI with the bytecode that the build left for this V8, if there
// is any, since compiling takes a third of a short command's time.
const { existsSync, readFileSync } = require("node:fs");
const { join } = require("node:path");
const { Script } = require("node:vm");

const filename = join(__dirname, "program.js");
const cachePath = join(__dirname, `program.${process.versions.v8}-${process.arch}.cache`);
const cachedData = existsSync(cachePath) ? readFileSync(cachePath) : undefined;
const script = new Script(readFileSync(filename, "latin1"), { filename, cachedData });

module.exports = { script, cachePath };
script.runInThisContext()(require, filename, (url) => import(url));
