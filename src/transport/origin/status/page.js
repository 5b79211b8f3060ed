// Everything from the stream is inserted as text, never as markup.

const REFRESH_MS = 1000;
// Segments go out in bursts, so the rate is taken over several of them.
const RATE_WINDOW_MS = 10000;

const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const row = (cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, String(cell))));
const count = (number) => number.toLocaleString("en");
const percent = (part) => `${(100 * part).toFixed(3)}%`;

function scaled(value, unit) {
  const prefixes = ["", "k", "M", "G", "T", "P"];
  const step = Math.min(Math.floor(Math.log10(Math.max(value, 1)) / 3), prefixes.length - 1);
  const number = value / 1000 ** step;
  return `${number.toFixed(step > 0 && number < 100 ? 1 : 0)} ${prefixes[step]}${unit}`;
}

function clock(ms) {
  const tenths = Math.round(Math.max(ms, 0) / 100);
  const minutes = String(Math.floor(tenths / 600) % 60).padStart(2, "0");
  return `${Math.floor(tenths / 36000)}:${minutes}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`;
}

const bitrate = (bytes, ms) => (ms > 0 ? (8000 * bytes) / ms : 0);
const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);

let served = [];

function showDelivery(delivery) {
  const now = performance.now();
  const bytes = delivery.bytes_served;
  served = served.filter((old) => now - old.now <= RATE_WINDOW_MS && old.bytes <= bytes);
  served.push({ now, bytes });
  const figures = {
    Connections: count(delivery.connections),
    Sending: scaled(bitrate(bytes - served[0].bytes, now - served[0].now), "bit/s"),
    Sent: scaled(bytes, "B"),
    "Turned away": count(delivery.refused_connections),
    Stored: scaled(delivery.bytes_stored, "B"),
    "Upload queue": scaled(delivery.queued_bytes, "B"),
    "Upload retries": count(delivery.retries),
    "Failed deletes": count(delivery.failed_deletes),
  };
  byId("figures").replaceChildren(
    ...Object.entries(figures).map(([name, value]) =>
      element("div", {}, element("dt", {}, name), element("dd", {}, value)),
    ),
  );
  const rows = (counts) => Object.entries(counts).map(([name, n]) => row([name, count(n)]));
  byId("kinds").replaceChildren(...rows(delivery.requests_by_kind));
  byId("statuses").replaceChildren(...rows(delivery.requests_by_status));
}

function trackLabel(track) {
  const measured = bitrate(sum(track.segments, "bytes"), sum(track.segments, "duration_ms"));
  const format = [track.codecs, track.width && `${track.width}×${track.height}`, track.language];
  const rates = [scaled(measured, "bit/s"), track.bandwidth && `declared ${scaled(track.bandwidth, "bit/s")}`];
  const line = (parts) => element("small", {}, parts.filter(Boolean).join(" · "));
  return element("div", {}, element("b", { className: "track" }, track.id), line(format), line(rates));
}

// Each bar is a segment: as wide as it lasts, and as high as its bitrate. Filler makes it striped.
function trackLane(track, events, start, span) {
  const rate = (segment) => bitrate(segment.bytes, segment.duration_ms);
  const peak = Math.max(1, ...track.segments.map(rate));
  const lane = element("div", { className: "lane" });
  lane.dataset.content = track.content;
  for (const segment of track.segments) {
    const filler = segment.filler ? `, ${segment.filler} frames of filler` : "";
    const title = `Segment ${segment.number} at ${clock(segment.start_ms)}: ${scaled(rate(segment), "bit/s")}${filler}`;
    const bar = element("div", { className: filler ? "segment filled" : "segment", title });
    bar.style.left = percent((segment.start_ms - start) / span);
    bar.style.width = percent(segment.duration_ms / span);
    bar.style.height = percent((0.85 * rate(segment)) / peak);
    lane.append(bar);
  }
  for (const event of events.filter((event) => (event.track ?? track.id) === track.id)) {
    const mark = element("div", { className: "mark", title: `${event.name} at ${clock(event.time_ms)}` });
    mark.style.left = percent((event.time_ms - start) / span);
    lane.append(mark);
  }
  return lane;
}

function showTimeline(tracks, events) {
  const segments = tracks.flatMap((track) => track.segments);
  if (segments.length === 0) {
    byId("timeline").replaceChildren("No segment yet.");
  } else {
    const start = Math.min(...segments.map((segment) => segment.start_ms));
    const edge = Math.max(...segments.map((segment) => segment.start_ms + segment.duration_ms));
    // Events that are scheduled for the near future lie to the right of the last segment.
    const times = events.map((event) => event.time_ms).filter((time) => time <= edge + (edge - start) / 2);
    const span = Math.max(Math.max(edge, ...times) - start, 1);
    const ticks = [0, 0.25, 0.5, 0.75, 1].map((part) => element("span", {}, clock(start + part * span)));
    byId("timeline").replaceChildren(
      ...tracks.flatMap((track) => [trackLabel(track), trackLane(track, events, start, span)]),
      element("div", { className: "axis" }, ...ticks),
    );
  }
  const latest = [...events].reverse();
  byId("event-table").hidden = latest.length === 0;
  byId("events").replaceChildren(
    ...latest.map((event) => row([clock(event.time_ms), event.name, event.track ?? "all", event.detail ?? ""])),
  );
}

function showTrouble(tracks, warnings) {
  const counts = (track) => [track.filler, track.dropped_frames, track.late_segments].map((n) => count(n ?? 0));
  byId("losses").replaceChildren(...tracks.map((track) => row([track.id, ...counts(track)])));
  const total = warnings.at(-1)?.number ?? 0;
  const summary = `${count(total)} ${total === 1 ? "warning" : "warnings"}`;
  Object.assign(byId("warning-link"), { hidden: total === 0, textContent: summary });
  byId("warning-note").textContent = total > warnings.length ? `${summary}, of which these are the latest` : summary;
  // Entries that stay are left alone, so that a reader who has scrolled back keeps the place.
  const list = byId("warnings");
  const id = (warning) => `warning-${warning.number}-${warning.time}`;
  const listed = new Set(warnings.map(id));
  for (const item of [...list.children].filter((item) => !listed.has(item.id))) item.remove();
  for (const warning of warnings.filter((warning) => !byId(id(warning)))) {
    list.prepend(element("li", { id: id(warning) }, element("small", {}, warning.time), warning.text));
  }
}

// Fetched only while it is shown, so that the page does not inflate the counts beside it.
async function showMpd() {
  const url = byId("mpd-link").href;
  if (!byId("mpd-panel").open || !url) return;
  const text = await fetch(url).then((response) => response.text(), String);
  // Replacing equal text would drop the reader's selection.
  if (byId("mpd").textContent !== text) byId("mpd").textContent = text;
}

function startPlayer(playerUrl, mpdUrl) {
  const note = (text) => (byId("player-note").textContent = text);
  const elsewhere = `Open ${mpdUrl} in any DASH player.`;
  if (!playerUrl) return note(`No player is set. ${elsewhere}`);
  const failed = () => note(`dash.js could not be loaded from ${playerUrl}. ${elsewhere}`);
  const onload = () => {
    if (!window.dashjs) return failed();
    const video = byId("video");
    const player = dashjs.MediaPlayer().create();
    player.on("error", ({ error }) => note(`The player reports: ${error?.message ?? error}`));
    video.addEventListener("timeupdate", () => {
      const delay = player.isDynamic() ? `, ${player.getCurrentLiveLatency().toFixed(1)} s behind live` : "";
      note(`${video.videoHeight ? `${video.videoWidth}×${video.videoHeight}` : "Audio only"}${delay}`);
    });
    player.initialize(video, mpdUrl, true);
  };
  note("Loading the player…");
  document.head.append(element("script", { src: playerUrl, onload, onerror: failed }));
}

function showState(state) {
  byId("state").textContent = byId("state").dataset.state = state;
}

function showChannels(channels, shown) {
  const list = byId("channels");
  list.hidden = channels.length < 2;
  // Replacing the options would close a list that is open.
  if (String([...list.options].map((option) => option.value)) === String(channels)) return;
  list.replaceChildren(...channels.map((name) => new Option(name, name, false, name === shown)));
}

function show({ mpd, channels, player_url, presentation, delivery, warnings }) {
  showChannels(channels, decodeURIComponent(mpd));
  document.title = byId("title").textContent = presentation.title || decodeURIComponent(mpd);
  showState(presentation.state ?? "waiting");
  showDelivery(delivery);
  const tracks = (presentation.tracks ?? []).map((track) => ({ segments: [], ...track }));
  showTimeline(tracks, presentation.events ?? []);
  showTrouble(tracks, warnings);
  byId("playlist-link").hidden = !presentation.playlist;
  if (presentation.playlist) byId("playlist-link").href = presentation.playlist;
  // A player that is started before there is media gives up.
  const started = Boolean(byId("mpd-link").href);
  if (!started && tracks.some((track) => track.segments.length > 0)) {
    byId("mpd-link").href = mpd;
    startPlayer(player_url, byId("mpd-link").href);
  }
}

byId("mpd-panel").addEventListener("toggle", showMpd);
byId("channels").addEventListener("change", ({ target }) => {
  location.search = new URLSearchParams({ channel: target.value });
});
byId("stats-link").search = location.search;
for (;;) {
  const figures = await fetch(byId("stats-link").href).then((response) => response.json()).catch(() => null);
  if (figures) {
    show(figures);
    await showMpd();
  } else {
    showState("not reachable");
  }
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
