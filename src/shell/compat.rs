//! What both elements do only for the sake of `gst-launch-1.0`.

use std::time::Duration;

const STEP: Duration = Duration::from_millis(10);
const STEPS: usize = 100;

/// `gst-launch-1.0` 1.22 quits its main loop from the thread that posts an error. If that loop has
/// not begun to run yet, the program never ends. So there an error waits for the loop, for a second
/// at most. This is not for the thread that changes the state.
pub fn await_main_loop(is_stopped: impl Fn() -> bool) {
    if !glib::prgname().is_some_and(|name| name.starts_with("gst-launch")) {
        return;
    }
    // A loop owns its context for as long as it runs.
    let is_awaited = |_: &usize| !is_stopped() && glib::MainContext::default().acquire().is_ok();
    for _ in (0..STEPS).take_while(is_awaited) {
        std::thread::sleep(STEP);
    }
}
