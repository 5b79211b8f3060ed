//! The source with other people's encrypted streams: with keys, with a licence server, and with neither.

use gst::prelude::*;
use uuid::Uuid;

use super::*;
use crate::support::corpus;
use crate::support::http::{Reply, Server};
use crate::support::keys::{license, pssh};
use crate::support::media::{clip, frame_hashes};

/// Four seconds of video, as one fragmented file.
fn clear() -> Packaged {
    let front = format!(
        "filesrc location={} ! qtdemux ! video/x-h264",
        clip(4).display()
    );
    Packaged::by_sink(&front, "video", "")
}

fn from_shaka(scheme: &str, options: &str) -> (Packaged, Vec<Vec<u8>>) {
    let clear = clear();
    let encrypted = Packaged::by_shaka_packager(&clear.joined(), scheme, options);
    (encrypted, payloads(clear.bytes()))
}

/// For each of its key periods, Shaka Packager turns a raw key and its KID by a byte.
fn turned_keys() -> Vec<TestKey> {
    let turned = |by| {
        let (mut kid, mut key) = (KEY.kid.into_bytes(), KEY.key);
        kid.rotate_left(by);
        key.rotate_left(by);
        let kid = Uuid::from_bytes(kid);
        TestKey { kid, key }
    };
    (0..4).map(turned).collect()
}

const ROTATION: &str = "--clear_lead 1 --crypto_period_duration 1";

fn name_license_server(stream: &Packaged, url: &str) {
    let descriptor = format!(
        "<ContentProtection schemeIdUri='urn:uuid:E2719D58-A985-B3C9-781A-B030AF78D30E'>\
         <ck:Laurl xmlns:ck='http://dashif.org/guidelines/clearKey'> {url} </ck:Laurl>\
         </ContentProtection><Representation"
    );
    let text = fs::read_to_string(stream.mpd()).unwrap();
    fs::write(stream.mpd(), text.replace("<Representation", &descriptor)).unwrap();
}

#[test]
fn a_clear_lead_and_rotation_by_sample_group_decrypt_with_keys() {
    let pairs = Vec::from_iter(turned_keys().into_iter().map(TestKey::pair)).join(",");
    for scheme in SCHEMES {
        for options in ["--clear_lead 1", ROTATION] {
            let (stream, frames) = from_shaka(scheme, options);
            let played = record(&stream.source(&format!("keys={pairs}")));
            assert!(played.payloads() == frames, "{scheme} {options}");
            assert_eq!(played.caps().len(), 1, "{scheme} {options}");
        }
    }
}

#[test]
fn each_key_is_fetched_from_the_clearkey_server_once_as_it_is_needed() {
    let (stream, frames) = from_shaka("cbcs", ROTATION);
    let server = Server::start(|request| match request.repeat {
        0 => Reply::status(503),
        count => license(&turned_keys()[count - 1..count]),
    });
    name_license_server(&stream, &server.url("license"));
    let played = record(&stream.source(""));
    let asked = Vec::from_iter(server.log().into_iter().map(|it| (it.method, it.body)));
    let request = |index: usize| {
        let json = gstlivedash::cenc::clear_key::request(&[turned_keys()[index].kid]);
        ("POST".to_owned(), json.into_bytes())
    };
    assert_eq!(asked, [0, 0, 1, 2].map(request));
    assert!(played.payloads() == frames && played.caps().len() == 1);
}

#[test]
fn other_peoples_files_decrypt_to_their_clear_twins() {
    for (name, twin, key) in [
        ("cbcs", "cbcsdec", "22bdb0063805260307ee5045c0f3835a"),
        (
            "cbcs_audio",
            "cbcs_audiodec",
            "5ffd93861fa776e96cccd934898fc1c8",
        ),
        (
            "prog_8s_enc_dashinit",
            "prog_8s_dec_dashinit",
            "63cb5f7184dd4b689a5c5ff11ee6a328",
        ),
    ] {
        let Some(folder) = corpus("encrypted") else {
            return;
        };
        let out = Packaged(tempfile::tempdir().unwrap());
        let play = |name: &str, kind: &str, properties: &str| {
            let mpd = format!(
                "<MPD mediaPresentationDuration='PT60S'><Period><AdaptationSet mimeType='{kind}/mp4'>\
                 <Representation id='r' bandwidth='1'><BaseURL>file://{}/{name}.mp4</BaseURL>\
                 </Representation></AdaptationSet></Period></MPD>",
                folder.display()
            );
            fs::write(out.mpd(), mpd).unwrap();
            record(&out.source(properties)).payloads()
        };
        let file = fs::read(folder.join(format!("{name}.mp4"))).unwrap();
        let mut tracks = gstlivedash::mp4::read_init(&file).unwrap().tracks;
        // One file has a track of captions too.
        tracks.retain(|it| it.kind.is_some());
        for track in tracks {
            let kind = gstlivedash::play::kind_name(track.kind.unwrap());
            let keys = format!("keys={}:{key}", track.protection().unwrap().default.kid);
            let clear = play(twin, kind, "");
            assert!(clear.len() > 20 && play(name, kind, "") != clear, "{name}");
            assert!(play(name, kind, &keys) == clear, "{name} {kind}");
        }
    }
}

#[test]
fn without_keys_the_caps_the_meta_and_the_events_are_those_of_qtdemux() {
    decryptor::register();
    let pssh = String::from_iter(
        pssh(decryptor::SYSTEM, KEY)
            .iter()
            .map(|it| format!("{it:02x}")),
    );
    for scheme in SCHEMES {
        let (stream, frames) = from_shaka(scheme, &format!("--clear_lead 0 --pssh {pssh}"));
        let demuxed = format!("filesrc location={} ! qtdemux", stream.joined().display());
        let (ours, theirs) = (record(&stream.source("")), record(&demuxed));
        let [own, other] = [&ours, &theirs].map(|it| it.caps()[0].structure(0).unwrap().to_owned());
        assert_eq!(own.name(), "application/x-cenc");
        for field in ["original-media-type", "cipher-mode", "protection-system"] {
            assert_eq!(own.get::<&str>(field), other.get(field));
        }
        assert!(ours.payloads() == theirs.payloads() && ours.payloads().len() == frames.len());
        for (own, other) in ours.buffers().iter().zip(theirs.buffers()) {
            let info =
                |it: &gst::Buffer| it.meta::<gst::ProtectionMeta>().unwrap().info().to_owned();
            let own = info(own);
            for (name, value) in info(&other).iter() {
                let own = own.value(name).unwrap_or_else(|_| panic!("{name}"));
                assert_eq!(
                    own.serialize().unwrap(),
                    value.serialize().unwrap(),
                    "{scheme} {name}"
                );
            }
        }
        let events = |recording: &Recording| {
            let events = recording.events(gst::EventType::Protection);
            Vec::from_iter(events.iter().map(|event| {
                let gst::EventView::Protection(event) = event.view() else {
                    unreachable!()
                };
                let (system, data, origin) = event.get();
                let data = data.map_readable().unwrap().to_vec();
                (system.to_string(), origin.unwrap().to_string(), data)
            }))
        };
        let own = events(&ours);
        assert_eq!((own.len(), &own[0]), (2, &events(&theirs)[0]));
        assert_eq!((&own[1].0, &*own[1].1), (&own[0].0, "dash/mpd"));
        assert!(own[1].2.starts_with(b"<ContentProtection"));
    }
}

#[test]
fn playbin3_plugs_an_applications_decryptor_also_after_a_clear_lead() {
    decryptor::register();
    let pssh = String::from_iter(
        pssh(decryptor::SYSTEM, KEY)
            .iter()
            .map(|it| format!("{it:02x}")),
    );
    for scheme in SCHEMES {
        let (stream, _) = from_shaka(scheme, &format!("--clear_lead 1 --pssh {pssh}"));
        let run = Run::new(&format!(
            "playbin3 uri=dash+file://{}",
            stream.mpd().display()
        ));
        let sink = gst::parse::launch("fakesink sync=false").unwrap();
        let pictures = Recording::of(&sink.static_pad("sink").unwrap());
        run.pipeline.set_property("video-sink", sink);
        run.play();
        run.wait_eos();
        let md5 =
            |it: &Vec<u8>| glib::compute_checksum_for_data(glib::ChecksumType::Md5, it).unwrap();
        let hashes = Vec::from_iter(pictures.payloads().iter().map(md5));
        assert_eq!(hashes, frame_hashes(clip(4), "v:0"));
    }
}

#[test]
fn with_neither_a_key_nor_a_decryptor_the_error_names_the_kid() {
    let (stream, _) = from_shaka("cenc", "--clear_lead 0");
    let other = format!("keys={}", TestKey::new(2).pair());
    let assert_named = |description: String, words: &str| {
        let error = Run::start(&description).wait_error();
        let kid = KEY.kid.to_string();
        assert!(
            error.contains(&kid) && error.contains(words),
            "{description}: {error}"
        );
    };
    for description in [
        format!(
            "playbin3 uri=dash+file://{} video-sink=fakesink",
            stream.mpd().display()
        ),
        stream.source("! queue ! decodebin ! fakesink"),
        stream.source("! decodebin3 ! fakesink"),
        stream.source(&format!("{other} ! h264parse ! fakesink")),
    ] {
        assert_named(description, "there is no key");
    }
    let server = Server::start(|request| match request.repeat {
        0 => license(&[TestKey::new(2)]),
        _ => Reply::status(403),
    });
    name_license_server(&stream, &server.url("license"));
    assert_named(stream.source("! h264parse ! fakesink"), "there is no key");
    assert_named(stream.source("! h264parse ! fakesink"), "HTTP status 403");
}

#[test]
fn a_recording_keeps_the_encryption_as_it_came_also_where_a_fragment_is_written_anew() {
    let pairs = Vec::from_iter(turned_keys().into_iter().map(TestKey::pair)).join(",");
    for options in ["--clear_lead 1", ROTATION] {
        let (stream, _) = from_shaka("cenc", options);
        // A Period that ends within a fragment has that cut short.
        let text = fs::read_to_string(stream.mpd()).unwrap();
        let text = text.replace("<Period id=\"0\"", "<Period id=\"0\" duration=\"PT3.5S\"");
        fs::write(stream.mpd(), text.replace("mediaPresentationDuration", "x")).unwrap();
        let source = stream.source(&format!("output=fragments keys={pairs}"));
        let (file, all) = (record(&source).payloads().concat(), samples(stream.bytes()));
        assert!(file.starts_with(&fs::read(&stream.media_files()[0]).unwrap()));
        assert!(samples(file) == all[..105], "{options}");
    }
}

#[test]
fn a_broken_senc_is_an_error_that_names_the_segment_the_box_and_the_sample() {
    for (offset, byte, fault) in [
        (11, 31, "it is for 31 samples of 30"),
        (21, 200, "ends within the entry of sample 1"),
        (25, 1, "the subsamples of sample 1 cover"),
    ] {
        let (stream, _) = from_shaka("cenc", "--clear_lead 0");
        let path = &stream.media_files()[2];
        let mut bytes = fs::read(path).unwrap();
        let senc = bytes.windows(4).position(|it| it == b"senc").unwrap();
        bytes[senc + offset] = byte;
        fs::write(path, bytes).unwrap();
        let source = stream.source(&format!("retries=0 keys={} ! fakesink", KEY.pair()));
        let error = Run::start(&source).wait_error();
        let place = format!("box 'senc' at byte {}", senc - 4);
        assert!(
            ["s-2.m4s", &place, fault]
                .iter()
                .all(|it| error.contains(it)),
            "{error}"
        );
    }
}

#[test]
fn ivs_are_found_by_saio_where_there_is_no_senc() {
    let (stream, frames) = from_shaka("cenc", "--clear_lead 0");
    for path in &stream.media_files()[1..] {
        let mut bytes = fs::read(path).unwrap();
        let senc = bytes.windows(4).position(|it| it == b"senc").unwrap();
        bytes[senc..senc + 4].copy_from_slice(b"free");
        fs::write(path, bytes).unwrap();
    }
    assert!(record(&stream.source(&format!("keys={}", KEY.pair()))).payloads() == frames);
}
