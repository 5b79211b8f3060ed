//! Follows docs/tutorial.md from the first stream to the end.

use super::*;

#[test]
fn the_tutorial_streams_a_pattern_and_a_camera_and_delivers_a_notification_and_the_end() {
    let desk = Desk::new();
    let commands = page("docs/tutorial.md").into_iter().flat_map(|it| it.1);
    let commands = Vec::from_iter(commands.map(|it| {
        let it = it.replace("autovideosrc", "v4l2src");
        let inspect = env!("CARGO_BIN_EXE_livedash-inspect");
        desk.localise(&it.replace("~/.local/bin/livedash-inspect", inspect))
    }));
    let [
        _install,
        pattern,
        watch,
        camera,
        listen,
        notify,
        inspect,
        replay,
    ] = &commands[..]
    else {
        panic!("the tutorial has {} commands", commands.len());
    };
    let shown = || fs::metadata(desk.path("screen.yuv")).map_or(0, |it| it.len());

    let mut sender = desk.run(pattern);
    desk.wait_for_file(&mut sender, "pattern/live.mpd");
    let mut viewer = desk.run(watch);
    viewer.wait_until("pictures", |_| shown() > 0);
    sender.interrupt();
    succeeds(viewer);
    succeeds(sender);

    let mut sender = desk.run(camera);
    desk.wait_for_file(&mut sender, "camera/live.mpd");
    let mut listener = desk.run(listen);
    succeeds(desk.run(notify));
    listener.wait_until("the notification", |it| it.stdout().contains("Goal"));
    sender.interrupt();
    let heard = succeeds(listener);
    assert!(heard.contains("event-id=(uint)1"), "{heard}");
    succeeds(sender);

    assert!(succeeds(desk.run(inspect)).contains("static"));
    succeeds(desk.run(replay));
    let stored = stored_packets(&desk.path("camera"), "video_0").len();
    assert_eq!(shown(), stored as u64 * PICTURE_BYTES);
}
