// Runs in the page: plays one stream, and reports what a viewer would have seen.

const bytesOf = (data) => [...(typeof data === "string" ? new TextEncoder().encode(data) : (data ?? []))];

// Each of these starts a player, and returns a function that gives its live latency.
const players = {
  dashjs(video, job, { event, error, ended }) {
    const player = dashjs.MediaPlayer().create();
    player.updateSettings({ streaming: { text: { defaultEnabled: true } } });
    player.updateSettings(job.settings);
    // It goes on after a segment that it could not get, which is code 27.
    player.on("error", ({ error: e }) => error(`dash.js ${e?.code}: ${e?.message ?? e}`, e?.code !== 27));
    // Its own timer may see the end first, and then it pauses the element, which never ends.
    player.on("playbackEnded", ({ isLast }) => isLast && ended());
    for (const scheme of job.schemes) {
      player.on(scheme, ({ event: e }) =>
        event(scheme, e.eventStream.value, e.id, e.calculatedPresentationTime, e.duration, e.messageData),
      );
    }
    player.initialize();
    // Its default time source is a public server.
    player.clearDefaultUTCTimingSources();
    player.attachView(video);
    player.attachTTMLRenderingDiv(document.body.appendChild(document.createElement("div")));
    player.attachSource(job.url, job.from_start ? 0 : NaN);
    return () => (player.isReady() && player.isDynamic() ? player.getCurrentLiveLatency() : NaN);
  },

  shaka(video, job, { event, error }) {
    shaka.polyfill.installAll();
    const player = new shaka.Player();
    // In a live stream it asks again for a segment that it could not get, which is code 1001.
    const goesOn = (e) => e.severity === 1 || (e.code === 1001 && player.isLive());
    const failed = (e) => error(`Shaka ${e.code}: ${JSON.stringify(e.data?.slice(0, 2)) ?? e}`, !goesOn(e));
    player.configure(job.settings);
    player.addEventListener("error", ({ detail }) => failed(detail));
    player.addEventListener("emsg", ({ detail: e }) =>
      event(e.schemeIdUri, e.value, e.id, e.startTime, e.endTime - e.startTime, e.messageData),
    );
    player.addEventListener("timelineregionenter", ({ detail: e }) => {
      const text = e.eventNode.children.filter((child) => typeof child === "string").join("");
      const encoded = e.eventNode.attributes.contentEncoding === "base64";
      const data = encoded ? Uint8Array.from(atob(text), (c) => c.charCodeAt(0)) : text;
      event(e.schemeIdUri, e.value, e.id, e.startTime, e.endTime - e.startTime, data);
    });
    (async () => {
      await player.attach(video);
      // With HLS it shows subtitles only if they are chosen after its jump over a gap of 1 ms at the
      // start, and before it has buffered the last video segment.
      const hls = job.url.endsWith(".m3u8");
      const { bufferingGoal } = player.getConfiguration().streaming;
      if (hls) player.configure("streaming.bufferingGoal", 1);
      await player.load(job.url, job.from_start ? 0 : null);
      const [subtitles] = player.getTextTracks();
      if (subtitles && hls) {
        await video.play();
        video.pause();
        await new Promise((loaded) => {
          player.addEventListener("segmentappended", (e) => e.contentType === "text" && loaded());
          player.selectTextTrack(subtitles);
        });
      } else if (subtitles) player.selectTextTrack(subtitles);
      player.configure("streaming.bufferingGoal", bufferingGoal);
      await video.play();
    })().catch(failed);
    return () => (player.isLive() ? (Date.now() - player.getPlayheadTimeAsDate()) / 1000 : NaN);
  },

  hlsjs(video, job, { error }) {
    const player = new Hls({ startPosition: job.from_start ? 0 : -1, ...job.settings });
    player.on(Hls.Events.ERROR, (_, e) => error(`hls.js ${e.details}: ${e.error?.message}`, e.fatal));
    video.addEventListener("loadedmetadata", () => {
      if (player.subtitleTracks.length > 0) player.subtitleTrack = 0;
    });
    const play = () => video.play().catch((e) => error(`hls.js: ${e}`, true));
    // An element that is told to play any sooner reports that it waits. On a busy machine, hls.js
    // then takes its own start for a stall.
    video.addEventListener("canplay", play, { once: true });
    player.loadSource(job.url);
    player.attachMedia(video);
    return () => (player.latestLevelDetails?.live && player.playingDate ? (Date.now() - player.playingDate) / 1000 : NaN);
  },
};

// The number that the picture shows: a white bar is a set bit, with the lowest on the left.
function readBars(video, bars) {
  const canvas = new OffscreenCanvas(bars * 3, 1).getContext("2d");
  canvas.drawImage(video, 0, 0, bars * 3, 1);
  const { data } = canvas.getImageData(0, 0, bars * 3, 1);
  return Array.from({ length: bars }, (_, bar) => (data[(bar * 3 + 1) * 4] >> 7) << bar).reduce((a, b) => a + b);
}

// Shortly before the end, the element stands still and claims to be there, until someone seeks.
function delayEndedEvent(video) {
  video.addEventListener("timeupdate", function check() {
    if (!(video.duration - video.currentTime < 1)) return;
    video.removeEventListener("timeupdate", check);
    video.playbackRate = 0;
    Object.defineProperty(video, "currentTime", {
      configurable: true,
      get: () => video.duration,
      set(time) {
        delete video.currentTime;
        video.currentTime = time;
      },
    });
  });
}

async function watch(job, patienceMs) {
  const video = document.querySelector("video");
  const report = { ended: false, timed_out: false, errors: [], resolutions: [], events: [], latencies: [], pictures: [] };
  report.trace = [];
  const note = (what) => {
    const { buffered, currentTime } = video;
    const ranges = Array.from({ length: buffered.length }, (_, i) => `${buffered.start(i)}-${buffered.end(i)}`);
    report.trace.push([Date.now(), `${what} at ${currentTime}, with ${ranges.join(" and ") || "nothing"}`]);
  };
  for (const name of ["playing", "waiting", "seeking", "pause", "ended"]) video.addEventListener(name, () => note(name));
  if (job.late_ended_event) delayEndedEvent(video);
  const cues = new Set();
  // A player may reset the element between Periods, and its counters with it.
  const counters = { frames: { total: 0, last: 0 }, audio_bytes: { total: 0, last: 0 } };
  const count = (counter, value) => {
    counter.total += value >= counter.last ? value - counter.last : value;
    counter.last = value;
  };
  const sample = () => {
    count(counters.frames, video.getVideoPlaybackQuality().totalVideoFrames);
    count(counters.audio_bytes, video.webkitAudioDecodedByteCount ?? 0);
    for (const track of video.textTracks) {
      // dash.js keeps a TTML cue as a tree and a caption as HTML, with no text.
      const textOf = (cue) => cue.text || JSON.stringify(cue.isd) || cue.cueHTMLElement?.textContent;
      const texts = [...(track.cues ?? [])].map(textOf);
      for (const text of texts) if (text) cues.add(text);
    }
  };

  await new Promise((finish) => {
    const ended = () => finish(Object.assign(report, { ended: true, last_position: video.currentTime }));
    const latency = players[job.player](video, job, {
      ended,
      event(scheme, value, id, time, duration, data) {
        report.events.push({ scheme, value: `${value ?? ""}`, id: `${id}`, time, duration, data: bytesOf(data) });
      },
      error(text, fatal) {
        report.errors.push(text);
        note(text);
        if (fatal) finish();
      },
    });
    let played = 0;
    video.addEventListener("timeupdate", () => {
      sample();
      if (video.paused || video.seeking || video.readyState < video.HAVE_FUTURE_DATA) return;
      if (job.bars) report.pictures.push(readBars(video, job.bars));
      report.first_position ??= video.currentTime;
      // A jump over a gap is not playback.
      played += Math.min(Math.max(video.currentTime - (report.last_position ?? video.currentTime), 0), 1);
      report.last_position = video.currentTime;
      if (Number.isFinite(latency())) report.latencies.push(latency());
      if (job.seconds && played >= job.seconds) finish();
    });
    video.addEventListener("resize", () => {
      const size = [video.videoWidth, video.videoHeight];
      if (size[0] > 0 && `${size}` !== `${report.resolutions.at(-1)}`) report.resolutions.push(size);
    });
    video.addEventListener("error", () => {
      report.errors.push(`video element: ${video.error.message}`);
      finish();
    });
    video.addEventListener("ended", ended);
    setTimeout(() => finish((report.timed_out = true)), patienceMs + 1000 * (job.seconds ?? 0));
  });
  // The element's counters trail its decoders.
  const settledBy = Date.now() + 10000;
  for (let before = -1; report.ended && before !== counters.frames.total; sample()) {
    if (Date.now() > settledBy) {
      report.errors.push("pictures are still being decoded 10 s after the end");
      break;
    }
    before = counters.frames.total;
    await new Promise((resolve) => setTimeout(resolve, 250));
  }
  sample();
  return { ...report, frames: counters.frames.total, audio_bytes: counters.audio_bytes.total, cues: [...cues] };
}
