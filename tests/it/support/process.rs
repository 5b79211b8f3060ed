//! Runs other programs, `gst-launch-1.0` with the plugin that was just built among them.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;

use tempfile::NamedTempFile;

use super::wait_for;

/// A folder that holds the plugin and nothing else, for `GST_PLUGIN_PATH`.
pub fn plugin_dir() -> &'static Path {
    static DIR: LazyLock<PathBuf> = LazyLock::new(|| {
        let name = format!("{DLL_PREFIX}gstlivedash{DLL_SUFFIX}");
        let library = std::env::current_exe().unwrap().with_file_name(&name);
        assert!(library.exists(), "{} was not built", library.display());
        // One for each profile: the benchmark must never be handed a debug build.
        let dir = library.parent().unwrap().with_file_name("test-plugin");
        fs::create_dir_all(&dir).unwrap();
        let link = dir.join(format!("{}.new", std::process::id()));
        std::os::unix::fs::symlink(library, &link).unwrap();
        fs::rename(link, dir.join(name)).unwrap();
        // Fills the registry once, so that no test's timing includes a scan of all plugins.
        output(with_plugin_in(&dir, "gst-inspect-1.0").arg("livedash"));
        dir
    });
    &DIR
}

/// A command whose GStreamer finds the plugin, and leaves the user's own registry alone.
pub fn with_plugin(program: &str) -> Command {
    with_plugin_in(plugin_dir(), program)
}

fn with_plugin_in(dir: &Path, program: &str) -> Command {
    let mut command = Command::new(program);
    command.env("GST_PLUGIN_PATH_1_0", dir);
    command.env("GST_REGISTRY_1_0", dir.with_file_name("registry.bin"));
    command
}

/// The description is split at white space, so paths in it must have none.
pub fn gst_launch(description: &str) -> Command {
    let mut command = with_plugin("gst-launch-1.0");
    command
        .arg("--no-position")
        .args(description.split_whitespace());
    command
}

/// Runs a command to its end, and gives its standard output. Fails unless it succeeds.
#[track_caller]
pub fn output(command: &mut Command) -> String {
    let mut process = Process::spawn(command);
    let status = process.wait();
    assert!(
        status.success(),
        "{command:?}: {status}\n{}",
        process.stderr()
    );
    process.stdout()
}

/// A size in `/proc/PID/status`, such as `VmRSS` or `VmHWM`, in MiB.
pub fn memory(pid: u32, field: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        / 1024.0
}

/// A child that is killed when it is dropped.
pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        command.stdin(Stdio::piped());
        command
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        let child = match command.spawn() {
            Ok(child) => child,
            Err(error) => panic!("{command:?}: {error}; scripts/setup test installs it"),
        };
        Self {
            child,
            stdout,
            stderr,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn stdin(&mut self) -> &mut impl std::io::Write {
        self.child.stdin.as_mut().unwrap()
    }

    /// All that it has written so far.
    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&self.stdout_bytes()).into()
    }

    pub fn stdout_bytes(&self) -> Vec<u8> {
        fs::read(&self.stdout).unwrap()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Fails at once if the process ends first.
    #[track_caller]
    pub fn wait_until(&mut self, what: &str, mut holds: impl FnMut(&Self) -> bool) {
        let held = wait_for(what, || {
            let (running, held) = (self.is_running(), holds(self));
            (held || !running).then_some(held)
        });
        assert!(
            held,
            "ended before {what}:\n{}{}",
            self.stdout(),
            self.stderr()
        );
    }

    /// Closes its input, and waits for its end.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        self.child.stdin = None;
        wait_for("a process to end", || self.child.try_wait().unwrap())
    }

    /// Like Ctrl-C, on which `gst-launch-1.0 -e` sends EOS.
    pub fn interrupt(&mut self) {
        self.signal(libc::SIGINT);
    }

    pub fn signal(&mut self, signal: libc::c_int) {
        if self.is_running() {
            // SAFETY: a plain system call. The child has not been reaped, so the id is its own.
            unsafe { libc::kill(self.id() as libc::pid_t, signal) };
        }
    }

    /// UDP has no end. But the socket's queue is empty once all that was sent has been read.
    #[track_caller]
    pub fn wait_until_read(&mut self, udp_port: u16) {
        self.wait_until("it has read everything", |_| {
            let sockets = fs::read_to_string("/proc/net/udp").unwrap();
            sockets.contains(&format!(
                ":{udp_port:04X} 00000000:0000 07 00000000:00000000"
            ))
        });
    }

    /// Like `kill -9`.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
