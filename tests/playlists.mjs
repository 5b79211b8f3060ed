// Reads successive versions of HLS playlists with hls-parser, which refuses what breaks the
// specification, and checks by its reading that no version changes a segment of the one before.
//
//     node playlists.mjs TOOLS
//
// TOOLS holds node_modules. Each line of input is a list of versions in JSON. The output is the
// number of versions that were read.

import assert from "node:assert";
import { createRequire } from "node:module";
import path from "node:path";
import { createInterface } from "node:readline";

const hls = createRequire(import.meta.url)(path.resolve(process.argv[2], "node_modules/hls-parser"));
hls.setOptions({ strictMode: true });

function completeSegments(playlist) {
  const complete = playlist.segments.filter((it) => it.uri);
  const facts = (it) => [it.uri, it.duration, it.discontinuitySequence, +it.programDateTime];
  return new Map(complete.map((it) => [it.mediaSequenceNumber, facts(it)]));
}

let count = 0;
for await (const line of createInterface({ input: process.stdin })) {
  let before = new Map();
  for (const text of JSON.parse(line)) {
    try {
      const playlist = hls.parse(text);
      const now = playlist.isMasterPlaylist ? new Map() : completeSegments(playlist);
      for (const [number, facts] of before) {
        if (number >= playlist.mediaSequenceBase) assert.deepEqual(now.get(number), facts);
      }
      before = now;
      count += 1;
    } catch (error) {
      console.error(`${error.message}\n${text}`);
      process.exit(1);
    }
  }
}
console.log(count);
