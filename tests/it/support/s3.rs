//! S3 servers on loopback, each in a process of its own.

use std::net::TcpStream;
use std::process::Command;

use super::process::Process;
use super::{free_port, http, tool};

pub struct S3 {
    process: Process,
    pub endpoint: String,
}

impl S3 {
    /// rclone, which checks signatures against `key`, given as `ID,SECRET`. Each folder in `root` is
    /// a bucket.
    pub fn verifying(root: &std::path::Path, key: &str) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let mut command = Command::new(tool("rclone/bin/rclone"));
        command.args([
            "serve",
            "s3",
            "--config=",
            "--addr",
            &address,
            "--auth-key",
            key,
        ]);
        let mut process = Process::spawn(command.arg(root));
        process.wait_until("rclone listens", |_| TcpStream::connect(&address).is_ok());
        let endpoint = format!("http://{address}");
        Self { process, endpoint }
    }

    /// moto, with one bucket, which anybody may read, as behind a CDN.
    pub fn with_bucket(bucket: &str) -> Self {
        let port = free_port();
        let mut command = Command::new(tool("python/bin/moto_server"));
        command.args(["-H", "127.0.0.1", "-p", &port.to_string()]);
        command.env("AWS_EC2_METADATA_DISABLED", "true");
        let mut process = Process::spawn(&mut command);
        process.wait_until("moto listens", |_| {
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });

        let endpoint = format!("http://127.0.0.1:{port}");
        let policy = serde_json::json!({"Version": "2012-10-17", "Statement": [{
            "Effect": "Allow",
            "Principal": "*",
            "Action": "s3:GetObject",
            "Resource": format!("arn:aws:s3:::{bucket}/*"),
        }]});
        for (query, body) in [("", String::new()), ("?policy", policy.to_string())] {
            let url = format!("{endpoint}/{bucket}{query}");
            let response = http::send("PUT", &url, &[], body.as_bytes());
            assert!(response.status < 300, "{url}: {}", response.text());
        }
        Self { process, endpoint }
    }
}
