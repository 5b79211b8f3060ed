use bytes::BufMut;

use crate::media::codec::{aac, flac, mp3, opus};
use crate::media::{AudioFormat, Codec, Format, VideoFormat};
use crate::mp4::Track;
use crate::mp4::boxes::BoxWriter;
use crate::mp4::protection::write_sinf;

pub fn write_entry(out: &mut Vec<u8>, track: &Track, bandwidth: Option<u64>) {
    let format = &track.format;
    let codec = format.codec();
    let entry_type = match (format.protection(), format.video()) {
        (None, _) => codec.entry_type(),
        (Some(_), Some(_)) => b"encv",
        (Some(_), None) => b"enca",
    };
    out.put_box(entry_type, |out| {
        out.put_bytes(0, 6);
        out.put_u16(1); // data_reference_index
        if let Some(video) = format.video() {
            write_visual_fields(out, video);
        } else if let Some(audio) = format.audio() {
            write_audio_fields(out, format, audio);
        }
        match codec {
            Codec::Aac => out.put_box(b"esds", |out| {
                aac::write_esds(out, aac::MPEG4_AUDIO, Some(format.config()))
            }),
            Codec::Mp3 => out.put_box(b"esds", |out| {
                aac::write_esds(out, mp3::object_type(format.config()), None)
            }),
            Codec::Opus => out.put_box(b"dOps", |out| {
                out.put_slice(&opus::with_pre_skip(format.config(), track.media_start));
            }),
            Codec::Ttml => {
                out.put_text("http://www.w3.org/ns/ttml");
                out.put_bytes(0, 2); // no schema location and no auxiliary types
            }
            _ => out.put_box(codec.config_type(), |out| out.put_slice(format.config())),
        }
        if let Some(video) = format.video() {
            write_picture_boxes(out, video);
        }
        if let Some(bandwidth) = bandwidth {
            let bandwidth = u32::try_from(bandwidth).unwrap_or(u32::MAX);
            out.put_box(b"btrt", |out| {
                out.put_u32(0); // bufferSizeDB
                out.put_u32(bandwidth);
                out.put_u32(bandwidth);
            });
        }
        if let Some(protection) = format.protection() {
            write_sinf(out, codec.entry_type(), protection);
        }
    });
}

fn write_visual_fields(out: &mut Vec<u8>, video: &VideoFormat) {
    const DPI_72: u32 = 72 << 16;
    out.put_bytes(0, 16);
    out.put_u16(video.width as u16);
    out.put_u16(video.height as u16);
    out.put_u32(DPI_72);
    out.put_u32(DPI_72);
    out.put_u32(0);
    out.put_u16(1); // frame_count
    out.put_bytes(0, 32); // compressorname
    out.put_u16(24); // depth
    out.put_i16(-1);
}

fn write_audio_fields(out: &mut Vec<u8>, format: &Format, audio: &AudioFormat) {
    out.put_bytes(0, 8);
    out.put_u16(audio.channels as u16);
    out.put_u16(match format.codec() {
        // Chromium refuses FLAC whose entry and STREAMINFO disagree.
        Codec::Flac => {
            flac::StreamInfo::read(format.config()).map_or(16, |it| it.sample_size as u16)
        }
        _ => 16,
    });
    out.put_u32(0);
    // A rate that does not fit is halved until it does; the codec's record has the true one.
    let mut rate = audio.rate;
    while rate > 0xffff {
        rate /= 2;
    }
    out.put_u32(rate << 16);
}

fn write_picture_boxes(out: &mut Vec<u8>, video: &VideoFormat) {
    out.put_box(b"pasp", |out| {
        out.put_u32(video.pixel_aspect.0);
        out.put_u32(video.pixel_aspect.1);
    });
    if let Some(colour) = video.colour {
        out.put_box(b"colr", |out| {
            out.put_slice(b"nclx");
            out.put_u16(colour.primaries);
            out.put_u16(colour.transfer);
            out.put_u16(colour.matrix);
            out.put_u8(u8::from(colour.full_range) << 7);
        });
    }
    if let Some(display) = video.mastering_display {
        out.put_box(b"mdcv", |out| {
            for (x, y) in [display.green, display.blue, display.red, display.white] {
                out.put_u16(x);
                out.put_u16(y);
            }
            out.put_u32(display.max_luminance);
            out.put_u32(display.min_luminance);
        });
    }
    if let Some(light) = video.content_light {
        out.put_box(b"clli", |out| {
            out.put_u16(light.max_content);
            out.put_u16(light.max_frame_average);
        });
    }
}
