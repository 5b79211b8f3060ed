//! WebVTT, TTML and Pango markup, as files, buffers and samples.

#![no_main]

use livedash_fuzz::media::{Format, TextMarkup};
use livedash_fuzz::mp4::text;
use livedash_fuzz::time::{Nanos, Timescale};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (start, end) = (Nanos::SECOND, Nanos::from_secs(9));
    let _ = text::read_sidecar(data, -start);
    let web_vtt = |markup| Format::web_vtt("WEBVTT", markup);
    for format in [
        Format::ttml(),
        web_vtt(TextMarkup::Native),
        web_vtt(TextMarkup::Pango),
    ] {
        let _ = text::buffer_from_sample(&format, data, Nanos::ZERO, start, end);
        let cues =
            text::cues_from_buffer(&format, data, Nanos::ZERO, start, None).unwrap_or_default();
        let samples = text::samples_for(
            &format,
            &[cues.clone(), cues].concat(),
            start,
            end,
            Timescale::MILLIS,
        );
        assert_eq!(
            samples.iter().map(|sample| sample.duration).sum::<u32>(),
            8000
        );
    }
});
