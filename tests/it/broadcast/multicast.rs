//! Real multicast, between network namespaces that exist only while the test runs.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::support::media::{clip, packet_hashes};
use crate::support::process::{output, with_plugin};
use crate::support::{repository, skipped};

#[test]
fn multicast_reaches_two_receivers_in_network_namespaces() {
    let probe = "ip link add name hub type bridge && ip link add name one type veth peer name two";
    let probed = Command::new("unshare")
        .args(["-rn", "sh", "-c", probe])
        .output();
    if !probed.is_ok_and(|it| it.status.success()) {
        return skipped("network namespaces with a bridge cannot be made here");
    }
    let (folder, input) = (TempDir::new().unwrap(), clip(10));
    let script = repository().join("tests/multicast.sh");
    // With a PID namespace, nothing that the script starts can outlive it.
    output(
        with_plugin("unshare")
            .args(["-rnpf", "--kill-child", "--mount-proc", "bash"])
            .arg(script)
            .arg(&input)
            .current_dir(&folder),
    );

    let sent = packet_hashes(&input, "v:0");
    for receiver in ["1", "2"] {
        let received = packet_hashes(folder.path().join(receiver).join("video.mp4"), "v:0");
        assert!(
            received.len() >= 60 && sent.ends_with(&received),
            "{}",
            received.len()
        );
        let log = fs::read_to_string(folder.path().join(receiver).join("log")).unwrap();
        assert!(
            log.contains("transport=(string)broadcast")
                && !log.contains("transport=(string)unicast")
        );
    }
}
