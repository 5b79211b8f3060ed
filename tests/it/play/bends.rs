//! Services that bend the standard.

use gstlivedash::mp4::write_init;

use super::service::{Death, Form, LENGTH, Service, StartTime};
use super::*;

const FORMS: [Form; 5] = [
    Form::Counted,
    Form::Timed,
    Form::Numbered,
    Form::List,
    Form::SlidingPeriod,
];
/// A live viewer watches between these seconds.
const FROM: i64 = 61;
const UNTIL: i64 = 181;

/// Each frame has come once, in both tracks at the running time that its number implies. There is
/// one warning for each of the `kinds`, and no other.
#[track_caller]
fn assert_plays_whole(service: Service, kinds: &[&str]) {
    // With `is-live`, a start time that is followed is made up by a jump.
    let can_hold = service.is_live && !kinds.contains(&"has changed");
    for is_live in [false, true].into_iter().take(1 + usize::from(can_hold)) {
        let viewer = service.watch(
            Config {
                is_live,
                ..config()
            },
            FROM,
            UNTIL,
        );
        let warnings = viewer.warnings();
        let story = format!(
            "is-live {is_live}, {service:?}: {warnings:#?} {:?}",
            viewer.error
        );
        let video = viewer.pad(VIDEO);
        let [(first, end)] = video.runs()[..] else {
            panic!("{:?} with {story}", video.runs());
        };
        match service.is_live {
            true => assert!(
                first < FROM as u64 * 10 + 40 && end > UNTIL as u64 * 10 - 100,
                "{first}..{end} with {story}"
            ),
            false => assert_eq!(
                (first, end, video.ends),
                (0, LENGTH as u64 * 20, 1),
                "{story}"
            ),
        }
        assert_eq!(viewer.pad(AUDIO).runs().len(), 1, "{story}");
        let frames = [video, viewer.pad(AUDIO)]
            .into_iter()
            .flat_map(|it| &it.frames);
        let slips = frames
            .filter(|it| it.shown)
            .map(|it| it.running_time - FRAME * number_of(&it.frame.data) as i64);
        let slip = slips.clone().max().unwrap() - slips.min().unwrap();
        // With `is-live`, running time follows what is learnt of the edge.
        assert!(is_live || slip < ms(1), "a slip of {slip} with {story}");
        let told = |kind: &&str| warnings.iter().any(|it| it.contains(kind));
        assert!(
            warnings.len() == kinds.len() && kinds.iter().all(told) && viewer.error.is_none(),
            "{story}"
        );
    }
}

#[test]
fn a_service_that_bends_nothing_gets_no_warning() {
    for form in [Form::Counted, Form::Timed, Form::Numbered, Form::List] {
        for border in [None, Some(12), Some(40)] {
            assert_plays_whole(
                Service {
                    border,
                    ..Service::live(form)
                },
                &[],
            );
            assert_plays_whole(
                Service {
                    border,
                    base: 7000,
                    ..Service::on_demand(form)
                },
                &[],
            );
        }
    }
}

#[test]
fn a_list_far_from_the_clock_is_played_from_its_own_edge() {
    for form in [Form::Timed, Form::Numbered] {
        for (ahead, side) in [
            (20, "ahead"),
            (120, "ahead"),
            (86_400, "ahead"),
            (-15, "behind"),
            (-120, "behind"),
            (-86_400, "behind"),
        ] {
            assert_plays_whole(
                Service {
                    ahead,
                    ..Service::live(form)
                },
                &[side],
            );
        }
    }
}

#[test]
fn a_start_time_that_moves_with_each_refresh_is_ignored() {
    let moves = "start time does not stay";
    for (form, start_time, kinds) in [
        (Form::Timed, StartTime::Creeping, &[moves, "ahead"][..]),
        (Form::Timed, StartTime::Wobbling, &[moves]),
        (Form::Counted, StartTime::Wobbling, &[moves, "has changed"]),
        (Form::Counted, StartTime::OfTheWindow, &["do not match"]),
        (Form::Numbered, StartTime::OfTheWindow, &["do not match"]),
    ] {
        assert_plays_whole(
            Service {
                start_time,
                ..Service::live(form)
            },
            kinds,
        );
    }
}

#[test]
fn a_depth_of_zero_expires_nothing() {
    for form in [Form::Counted, Form::Timed, Form::List] {
        assert_plays_whole(
            Service {
                has_zero_depth: true,
                ..Service::live(form)
            },
            &["Depth is zero"],
        );
    }
}

#[test]
fn a_list_slides_with_its_offset_or_past_it() {
    assert_plays_whole(Service::live(Form::SlidingPeriod), &["no first S@t"]);
    assert_plays_whole(
        Service {
            base: 5_000_000,
            ..Service::live(Form::List)
        },
        &["SegmentList slides"],
    );
}

#[test]
fn times_that_wobble_have_no_segment_fetched_twice() {
    for form in [Form::Timed, Form::Numbered] {
        let service = Service {
            wobbles: true,
            ..Service::live(form)
        };
        let viewer = service.watch(config(), FROM, UNTIL);
        let asked = viewer.asked(Purpose::Segment);
        let distinct = std::collections::BTreeSet::from_iter(
            asked.iter().map(|it| service.segment_of(&it.request)),
        );
        assert_eq!(asked.len(), distinct.len());
        assert_plays_whole(service, &["S@t differs"]);
    }
}

#[test]
fn a_timeline_without_its_offset_is_played_from_the_start_of_its_period() {
    for base in [300, 5_000, 80_000, 270_000_000] {
        let bent = |service| Service {
            base,
            omits_offset: true,
            ..service
        };
        for border in [None, Some(12)] {
            assert_plays_whole(
                Service {
                    border,
                    ..bent(Service::on_demand(Form::Timed))
                },
                &["taken to be missing"],
            );
        }
        if base > 5_000 {
            assert_plays_whole(
                Service {
                    border: Some(40),
                    ..bent(Service::live(Form::Timed))
                },
                &["taken to be missing"],
            );
        }
    }
}

#[test]
fn media_times_that_are_off_by_any_amount_are_moved_to_fit() {
    for tfdt_error in [100, 300, 900, 1_100, 3_000, 11_520, 24_000, 1_000_000_000] {
        for form in [Form::Counted, Form::Timed] {
            let bent = |border, service| Service {
                tfdt_error,
                border,
                ..service
            };
            assert_plays_whole(bent(Some(12), Service::on_demand(form)), &["do not match"]);
            assert_plays_whole(bent(Some(40), Service::live(form)), &["do not match"]);
        }
    }
    for tfdt_error in [-3_000, -9_000, 3_000, 9_000, -50_000] {
        for form in [Form::Counted, Form::Timed] {
            assert_plays_whole(
                Service {
                    tfdt_error,
                    ..Service::live(form)
                },
                &["do not match"],
            );
        }
    }
}

#[test]
fn a_track_that_alone_begins_late_keeps_its_place() {
    let channel = Channel::on_demand(secs(6), &period(&sets(TEMPLATE)));
    for late in ["v", "a"] {
        let mut origin = |now, request: &Request| match segment_of(request) {
            Some((id, 1)) if id == late => Answer::ok(fragment(id, 6..20)),
            _ => channel.answer(now, request),
        };
        let mut viewer = viewer_at(Nanos::ZERO);
        viewer.run_for(&mut origin, secs(5));
        let times = [VIDEO, AUDIO].map(|pad| viewer.pad(pad).running_time_of(30));
        assert_eq!((times, viewer.warnings()), ([secs(3); 2], vec![]));
    }
}

#[test]
fn an_encoder_that_resets_inside_a_period_loses_no_frame() {
    for time in [0, 900_000_000] {
        let reset = |at, service| Service {
            reset: Some((at, time)),
            ..service
        };
        assert_plays_whole(
            reset(50, Service::live(Form::Counted)),
            &["media times leap"],
        );
        assert_plays_whole(
            reset(9, Service::on_demand(Form::Counted)),
            &["media times leap"],
        );
        let viewer = reset(50, Service::live(Form::Timed)).watch(config(), FROM, UNTIL);
        for pad in [VIDEO, AUDIO].map(|pad| viewer.pad(pad)) {
            assert!(pad.unbroken().end > 1700 && pad.running_time_rises());
            assert!(pad.running_time_of(1700) - pad.running_time_of(700) < secs(101));
        }
        assert!(
            matches!(&viewer.warnings()[..], [only] if only.contains("reset")),
            "{:?}",
            viewer.warnings()
        );
    }
    let kinds = ["steps back", "media times leap"];
    assert_plays_whole(
        Service {
            reset: Some((50, 0)),
            ..Service::live(Form::Numbered)
        },
        &kinds,
    );
    assert_plays_whole(
        Service {
            reset: Some((9, 0)),
            ..Service::on_demand(Form::Numbered)
        },
        &kinds,
    );
}

#[test]
fn a_403_a_204_and_an_empty_200_are_missing_segments() {
    for status in [403, 204, 200] {
        for form in [Form::Counted, Form::Timed] {
            let service = Service {
                hole: Some((40, status)),
                absent: status,
                ..Service::live(form)
            };
            let viewer = service.watch(config(), FROM, UNTIL);
            assert!(
                matches!(viewer.pad(VIDEO).runs()[..], [(_, 800), (820, 1760..)]),
                "{status}: {:?}",
                viewer.error
            );
            assert!(matches!(&viewer.warnings()[..], [only] if only.contains("has a gap")));
        }
        // The encoder is away for 14 s, and then writes what it has missed.
        let service = Service {
            absent: status,
            ..Service::live(Form::Counted)
        };
        let away = Service {
            death: Some((80, Death::Encoder)),
            ..service.clone()
        };
        let mut origin = |now, request: &Request| {
            if now < secs(94) { &away } else { &service }.answer(now, request)
        };
        let mut viewer = viewer_at(secs(FROM));
        viewer.run_until(&mut origin, secs(121));
        assert_eq!(
            (viewer.pad(VIDEO).unbroken().end, &viewer.error),
            (1200, &None)
        );
    }
}

#[test]
fn an_expired_token_is_an_error_whether_or_not_it_guards_the_mpd_too() {
    for guards_mpd in [false, true] {
        let service = Service::live(Form::Counted);
        let mut origin = |now, request: &Request| match now > secs(81)
            && (guards_mpd || request.purpose != Purpose::Manifest)
        {
            true => Answer::status(403),
            false => service.answer(now, request),
        };
        let mut viewer = viewer_at(secs(FROM));
        viewer.run_until(&mut origin, secs(91));
        assert!(
            matches!(
                viewer.error,
                Some(Error::Fetch {
                    cause: Cause::Status(403),
                    ..
                })
            ),
            "{:?}",
            viewer.error
        );
    }
}

#[test]
fn an_update_period_of_zero_costs_about_one_request_a_segment() {
    for form in [Form::Counted, Form::Timed] {
        let service = Service {
            has_zero_update_period: true,
            ..Service::live(form)
        };
        let requests = service
            .watch(config(), FROM, UNTIL)
            .player
            .stats()
            .requests
            .mpd;
        assert!(
            (55..75).contains(&requests),
            "{requests} requests for 60 segments"
        );
        assert_plays_whole(service, &[]);
    }
}

#[test]
fn patches_replace_the_mpd_until_one_does_not_fit() {
    let listed = |now: Nanos| now.secs() / 2;
    let link = |count: i64| format!(r#"<PatchLocation ttl="60">patch?{count}</PatchLocation>"#);
    let whole = move |now: Nanos| {
        let timeline = format!(
            r#"><SegmentTimeline><S t="0" d="2" r="{}"/></SegmentTimeline></SegmentTemplate>"#,
            listed(now) - 1
        );
        let template = TEMPLATE
            .replace(r#"duration="2""#, "")
            .replace("/>", &timeline);
        live_mpd(
            secs(listed(now) * 2),
            &format!(r#"id="m" {POLLED}"#),
            &(link(listed(now)) + &period(&sets(&template))),
        )
    };
    for (fits_until, whole_fetches, warnings) in [(UNTIL, 1..2, 0), (161, 9..12, 1)] {
        let channel = Channel::changing(whole);
        let mut origin = |now, request: &Request| {
            let Some(held) = request.url.query().map(|it| it.parse::<i64>().unwrap()) else {
                return channel.answer(now, request);
            };
            let id = if now < secs(fits_until) { "m" } else { "other" };
            let [before, after] = [held, listed(now)].map(|it| START + secs(it * 2));
            let entries = r#"<S d="2"/>"#.repeat((listed(now) - held) as usize);
            let add = |set| {
                format!(
                    r#"<add sel="/MPD/Period[@id='p']/AdaptationSet[{set}]/SegmentTemplate/SegmentTimeline">{entries}</add>"#
                )
            };
            Answer::ok(format!(
                r#"<Patch xmlns="urn:mpeg:dash:schema:mpd-patch:2020" mpdId="{id}" originalPublishTime="{before}" publishTime="{after}">
                <replace sel="/MPD/PatchLocation[1]">{}</replace>{}{}</Patch>"#,
                link(listed(now)),
                add(1),
                add(2)
            ))
        };
        let mut viewer = viewer_at(secs(FROM));
        viewer.run_until(&mut origin, secs(UNTIL));
        assert!(
            viewer.pad(VIDEO).unbroken().end >= 1780 && viewer.pad(AUDIO).unbroken().end >= 1780
        );
        let fetched = viewer
            .requests
            .iter()
            .filter(|it| it.request.url.path() == "/live.mpd")
            .count();
        assert!(whole_fetches.contains(&fetched), "{fetched}");
        assert_eq!(viewer.warnings().len(), warnings, "{:?}", viewer.warnings());
    }
}

#[test]
fn an_adverts_audio_goes_on_in_the_films_pad_whatever_its_language() {
    let part = |first: u64, languages: &[&str]| {
        let template = TEMPLATE.replace(
            r#"duration="2""#,
            &format!(
                r#"duration="2" startNumber="{first}" presentationTimeOffset="{}""#,
                first * 2 - 2
            ),
        );
        let audio = languages
            .iter()
            .zip(first..)
            .map(|(it, id)| set(&format!(r#"lang="{it}""#), &template, &[&format!("a{id}")]));
        format!(
            r#"<Period duration="PT4S">{}</Period>"#,
            String::from_iter(audio)
        )
    };
    for (film, advert, heard) in [
        (&["en"][..], &["eng"][..], &["a3"][..]),
        (&["en"], &["de"], &["a3"]),
        (&["en", "fr"], &["de"], &["a3", "a3"]),
        (&["en", "fr"], &["fre", "ENG-us"], &["a4", "a3"]),
    ] {
        let channel = Channel::on_demand(
            secs(12),
            &(part(1, film) + &part(3, advert) + &part(5, film)),
        );
        let mut viewer = viewer_at(Nanos::ZERO);
        viewer.run_for(&mut channel.origin(), secs(5));
        assert_eq!(viewer.pads.len(), film.len());
        for (pad, id) in viewer.pads.values().zip(heard) {
            assert_eq!(
                (pad.unbroken(), &pad.frames[50].frame.data[8..10]),
                (0..120, id.as_bytes())
            );
        }
    }
}

#[test]
fn a_file_with_a_sidx_for_each_fragment_plays_and_seeks() {
    for base in [0, 270_000] {
        let init = write_init(&tracks("v"));
        let indexed = |n: u32| {
            let media = moved_fragment(
                "v",
                u64::from(n) * 20..u64::from(n) * 20 + 20,
                secs(base.into()),
            );
            let fields = [
                44,
                u32::from_be_bytes(*b"sidx"),
                0,
                1,
                1,
                base + n * 2,
                0,
                1,
                media.len() as u32,
                2,
                0x9000_0000,
            ];
            [&fields.map(u32::to_be_bytes).concat()[..], &media].concat()
        };
        let file = [init.to_vec(), (0..10).flat_map(indexed).collect()].concat();
        let index = format!(
            r#"<BaseURL>file</BaseURL><SegmentBase indexRange="{}-{}"/>"#,
            init.len(),
            init.len() + 43
        );
        let mpd = static_mpd(secs(20), &period(&set("", &index, &["v"])));
        let mut origin = |_, request: &Request| match request.range {
            Some(range) => Answer::ok(
                file[range.first as usize..range.last.map_or(file.len(), |it| it as usize + 1)]
                    .to_vec(),
            ),
            None => Answer::ok(mpd.clone()),
        };
        let mut viewer = viewer_at(Nanos::ZERO);
        viewer.run_for(&mut origin, secs(5));
        assert_eq!(
            (viewer.pad(VIDEO).unbroken(), viewer.warnings().len()),
            (0..200, usize::from(base > 0))
        );
        viewer.seek(Seek {
            position: ms(15_300),
            stop: None,
            snap: None,
            flush: true,
        });
        viewer.run_for(&mut origin, secs(5));
        assert_eq!(
            (viewer.pad(VIDEO).unbroken(), viewer.pad(VIDEO).ends),
            (153..200, 1)
        );
    }
}

fn any_service(rng: &mut fastrand::Rng) -> Service {
    let mut sometimes = || rng.u8(..4) == 0;
    let bends: [bool; 12] = std::array::from_fn(|_| sometimes());
    let is_live = rng.u8(..4) > 0;
    let form = rng.choice(FORMS).unwrap();
    let mut segment = || {
        if is_live {
            rng.i64(20..70)
        } else {
            rng.i64(1..LENGTH)
        }
    };
    let (border, reset, hole) = (segment(), segment(), segment());
    let mut amount = || rng.i64(1..10) * 10i64.pow(rng.u32(2..9));
    let (base, tfdt_error, time, ahead) = (amount(), amount(), amount(), amount() / 1000);
    let starts = [
        StartTime::Creeping,
        StartTime::Wobbling,
        StartTime::OfTheWindow,
    ];
    let border = bends[0].then_some(border);
    let can_count_anew =
        border.is_none() && matches!(form, Form::Counted | Form::Numbered) && !bends[8];
    let start_time = rng
        .choice(starts)
        .filter(|&it| bends[1] && is_live && (it != StartTime::OfTheWindow || can_count_anew));
    Service {
        is_live,
        form,
        border,
        start_time: start_time.unwrap_or_default(),
        ahead: if bends[2] {
            ahead * rng.choice([1, -1]).unwrap()
        } else {
            0
        },
        has_zero_depth: bends[3],
        has_zero_update_period: bends[4],
        wobbles: bends[5],
        base: base * i64::from(bends[6]),
        omits_offset: rng.bool(),
        announces_late: rng.bool(),
        tfdt_error: tfdt_error * i64::from(bends[7]),
        // One template cannot name two segments by the same time.
        reset: (bends[8] && (is_live || form != Form::Timed))
            .then(|| (reset, time * rng.i64(0..2))),
        hole: bends[9].then(|| (hole, rng.choice([200, 204, 403, 404, 410, 500]).unwrap())),
        absent: if bends[10] {
            rng.choice([200, 204, 403]).unwrap()
        } else {
            0
        },
        death: (bends[11] && is_live).then(|| {
            (
                rng.i64(FROM - 5..100),
                rng.choice([Death::Encoder, Death::Hang, Death::Void])
                    .unwrap(),
            )
        }),
    }
}

/// What is wrong with the viewer's run, if anything.
fn fault(service: &Service, viewer: &Viewer) -> Option<String> {
    let (allowance, limit) = (ms(6_100), ms(66_100));
    let warned = viewer
        .reports
        .iter()
        .filter(|it| matches!(it.1, Report::Warning(_)));
    let warned = Vec::from_iter(warned.map(|it| it.0));
    let has_ended = viewer.pads.len() == 2 && viewer.pads.values().all(|it| it.ends == 1);
    let end = viewer.failed_at.or((!has_ended).then_some(viewer.now));
    let frames = viewer
        .pads
        .values()
        .flat_map(|it| &it.frames)
        .map(|it| it.at);
    let mut times = Vec::from_iter(frames.chain([secs(FROM) + ms(300)]).chain(end));
    times.sort();
    let is_early = viewer
        .warnings()
        .iter()
        .any(|it| it.contains("has not begun"));
    for (from, to) in times.iter().zip(&times[1..]).map(|it| (*it.0, *it.1)) {
        if to - from > limit && !is_early {
            return Some(format!("silent from {from} to {to}"));
        } else if to - from > allowance
            && !warned
                .iter()
                .any(|&it| it >= from && it <= from + allowance)
        {
            return Some(format!("no warning between {from} and {to}"));
        }
    }
    let is_whole = |it: &PadLog| it.runs() == [(0, LENGTH as u64 * 20)];
    if has_ended && warned.is_empty() && !viewer.pads.values().all(is_whole) {
        return Some("a clean end with media missing".into());
    } else if !viewer.pads.values().all(PadLog::running_time_rises) {
        return Some("running time goes back".into());
    }
    // Without a list, nothing tells where the edge is when the clock is wrong.
    let is_lost = service.form == Form::Counted
        && (service.ahead != 0 || service.start_time == StartTime::Creeping);
    if service.death.is_some()
        || (service.is_live && is_lost)
        || (!service.is_live && service.hole.is_some())
    {
        return None;
    }
    let last = |pad| {
        viewer
            .pads
            .get(&pad)
            .and_then(|it| it.runs().pop())
            .map_or(0, |it| it.1)
    };
    let last = last(VIDEO).min(last(AUDIO));
    if viewer.error.is_some()
        || (service.is_live && last < UNTIL as u64 * 10 - 300)
        || (!service.is_live && !has_ended)
    {
        return Some(format!("it has stopped at frame {last}"));
    }
    let [video, audio] = [VIDEO, AUDIO].map(|pad| viewer.pad(pad).running_time_of(last - 1));
    ((video - audio).abs() > ms(20)).then(|| format!("video at {video}, audio at {audio}"))
}

#[test]
fn any_mix_of_bends_plays_on_in_sync_and_is_never_silent_or_short_without_a_word() {
    let faults = crate::support::seeds(600).filter_map(|seed| {
        let service = any_service(&mut fastrand::Rng::with_seed(seed));
        let viewer = service.watch(Config { seed, ..config() }, FROM, UNTIL);
        let fault = fault(&service, &viewer)?;
        Some(format!(
            "seed {seed}: {fault}\n{service:?}\n{:?} {:?}",
            viewer.warnings(),
            viewer.error
        ))
    });
    let faults = Vec::from_iter(faults);
    assert!(
        faults.is_empty(),
        "{} faults:\n{}",
        faults.len(),
        faults[..faults.len().min(12)].join("\n\n")
    );
}
