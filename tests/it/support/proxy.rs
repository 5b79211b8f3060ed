//! The caches of `examples/twins`, in front of two origins on loopback.

use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::nginx::Nginx;
use super::process::Process;
use super::{free_port, repository};

pub enum Proxy {
    Nginx(Nginx),
    Varnish(Process, u16, TempDir),
}

/// An example, with these ports in the place of its own.
fn example(name: &str, ports: [u16; 3]) -> String {
    let text = fs::read_to_string(repository().join("examples/twins").join(name)).unwrap();
    let pairs = [":8080", ":8081", ":8082"].into_iter().zip(ports);
    pairs.fold(text, |text, (own, port)| {
        text.replace(own, &format!(":{port}"))
    })
}

impl Proxy {
    pub fn nginx([one, other]: [u16; 2], is_low_latency: bool) -> Self {
        let buffering = if is_low_latency {
            "buffering off"
        } else {
            "buffering on"
        };
        Self::Nginx(Nginx::with_servers(|port| {
            example("nginx.conf", [port, one, other]).replace("buffering on", buffering)
        }))
    }

    /// Each of the `viewers` takes a thread while it waits.
    pub fn varnish([one, other]: [u16; 2], viewers: usize) -> Self {
        let (port, dir) = (free_port(), tempfile::tempdir().unwrap());
        let file = dir.path().join("twins.vcl");
        fs::write(&file, example("varnish.vcl", [port, one, other])).unwrap();
        // Debian leaves it out of an ordinary user's PATH.
        let installed = Some("/usr/sbin/varnishd").filter(|path| Path::new(path).exists());
        let mut command = Command::new(installed.unwrap_or("varnishd"));
        command.args([
            "-F",
            "-j",
            "none",
            "-T",
            "none",
            "-a",
            &format!("127.0.0.1:{port}"),
        ]);
        command.args(["-p", "listen_depth=4096"]);
        command.args(["-p", &format!("thread_pool_min={}", viewers / 2 + 100)]);
        command
            .arg("-f")
            .arg(file)
            .arg("-n")
            .arg(dir.path().join("work"));
        let mut process = Process::spawn(&mut command);
        process.wait_until("Varnish listens", |it| {
            it.stderr().contains("Child starts") && TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        Self::Varnish(process, port, dir)
    }

    pub fn url(&self, path: &str) -> String {
        match self {
            Self::Nginx(nginx) => nginx.url(path),
            Self::Varnish(_, port, _) => format!("http://127.0.0.1:{port}/{path}"),
        }
    }
}

impl Drop for Proxy {
    /// Varnish takes its child with it only if it is asked to stop.
    fn drop(&mut self) {
        if let Self::Varnish(process, ..) = self {
            process.signal(libc::SIGTERM);
            process.wait();
        }
    }
}
