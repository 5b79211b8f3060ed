use super::*;

const START: WallTime = WallTime::from_unix(Nanos::from_secs(1_800_000_000));

fn secs(seconds: i64) -> Nanos {
    Nanos::from_secs(seconds)
}

/// Monotonic time, position and the time since the start are all the same here.
fn at(now: Nanos) -> Moment {
    Moment {
        now,
        server: START + now,
        position: now,
        at_edge: true,
        starved: false,
    }
}

fn terms() -> Terms {
    Terms {
        dynamic: true,
        publish_time: Some(START),
        update_period: Some(secs(2)),
        time_shift_depth: Some(secs(58)),
        ..Terms::default()
    }
}

fn policy(terms: Terms, steered: bool, rng: &mut Rng) -> Refresh {
    let mut refresh = Refresh::default();
    refresh.handle_mpd(at(Nanos::ZERO), terms, rng);
    refresh.handle_segment(steered, secs(2));
    refresh
}

#[test]
fn polling_stops_while_segments_steer_and_returns_when_they_stop_or_go_missing() {
    let mut refresh = policy(terms(), true, &mut Rng::with_seed(1));
    assert_eq!(refresh.due(at(secs(1))).map(|it| it.0), None);
    refresh.set_doubted(true);
    assert_eq!(refresh.due(at(secs(1))).map(|it| it.0), Some(secs(2)));
    refresh.set_doubted(false);
    refresh.handle_segment(false, secs(2));
    assert_eq!(refresh.due(at(secs(1))).map(|it| it.0), Some(secs(2)));
}

#[test]
fn a_scheduled_update_is_fetched_after_its_time_and_again_if_a_cache_gave_the_old_one() {
    let rng = &mut Rng::with_seed(1);
    let mut refresh = policy(terms(), true, rng);
    let next = Some(START + secs(30));
    refresh.handle_update_event(at(secs(4)), Some(START), next, secs(1), rng);
    let first = refresh.due(at(secs(4))).map(|it| it.0).unwrap();
    assert!(first > secs(30) && first < secs(32));
    assert!(
        !refresh.holds_back(Some(START + secs(28))) && refresh.holds_back(Some(START + secs(30)))
    );

    refresh.handle_mpd(at(first), terms(), rng);
    let second = refresh.due(at(first)).map(|it| it.0).unwrap();
    assert!(second > first && refresh.suspects_cache());

    refresh.handle_mpd(
        at(second),
        Terms {
            publish_time: next,
            ..terms()
        },
        rng,
    );
    refresh.handle_update_event(at(second), Some(START), next, secs(1), rng);
    refresh.handle_update_event(at(second), next, None, secs(1), rng);
    assert_eq!(refresh.due(at(second)).map(|it| it.0), None);
}

#[test]
fn viewers_ask_evenly_over_the_update_window_and_never_outside_it() {
    let mut tenths = [0; 10];
    for seed in 0..10_000 {
        let terms = Terms {
            described: Some(secs(600)),
            ..terms()
        };
        let due = policy(terms, false, &mut Rng::with_seed(seed))
            .due(at(secs(1)))
            .map(|it| it.0)
            .unwrap();
        tenths[usize::try_from((due - secs(540)).secs()).unwrap() / 6] += 1;
    }
    assert!(
        tenths.iter().all(|count| (880..1120).contains(count)),
        "{tenths:?}"
    );
}

#[test]
fn an_answer_that_describes_no_more_leads_to_a_new_draw_in_what_is_left() {
    let rng = &mut Rng::with_seed(3);
    let terms = Terms {
        described: Some(secs(600)),
        ..terms()
    };
    let mut refresh = policy(terms, false, rng);
    let mut asked = vec![secs(540)];
    while let Some(&last) = asked.last().filter(|&&last| last < secs(600)) {
        let due = refresh.due(at(last)).map(|it| it.0).unwrap();
        assert!(due >= last);
        refresh.handle_mpd(at(due), terms, rng);
        asked.push(due);
    }
    assert!((3..20).contains(&asked.len()), "{asked:?}");
}

#[test]
fn server_events_take_precedence_over_the_window() {
    let terms = Terms {
        described: Some(secs(600)),
        ..terms()
    };
    assert_eq!(
        policy(terms, true, &mut Rng::with_seed(1))
            .due(at(secs(599)))
            .map(|it| it.0),
        None
    );
}

#[test]
fn the_standard_expiry_signal_replaces_polling_where_the_update_period_is_zero() {
    let terms = Terms {
        update_period: Some(Nanos::ZERO),
        signals_expiry: true,
        ..terms()
    };
    let mut refresh = policy(terms, false, &mut Rng::with_seed(1));
    refresh.handle_expiry(Some(START - secs(5)));
    assert_eq!(refresh.due(at(secs(9))).map(|it| it.0), None);
    refresh.handle_expiry(Some(START));
    assert!(refresh.due(at(secs(9))).map(|it| it.0).unwrap() <= secs(9));
}
